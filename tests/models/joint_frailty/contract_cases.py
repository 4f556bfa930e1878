import recurreg as rr
from direct_terminal import RESPONSE

FORMULA, ROWS = f"{RESPONSE} ~ treatment + number", rr.datasets.load("bladder1")
CASES = {rr.JointFrailty: lambda **options: rr.JointFrailty.from_formula(FORMULA, ROWS, **options)}
