import recurreg as rr
from direct_terminal import RESPONSE

FORMULA, ROWS = f"{RESPONSE} ~ treatment + number", rr.datasets.load("bladder1")
CASES = {rr.GhoshLin: lambda **options: rr.GhoshLin.from_formula(FORMULA, ROWS, **options)}
