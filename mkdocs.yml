site_name: recurreg
site_dir: build/site
use_directory_urls: false  # so that the site opens from disk
strict: true
theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from the web
hooks: [docs/site.py]
exclude_docs: |
  site.py
  __pycache__/
extra_css: [site.css]
validation:
  omitted_files: warn
  anchors: warn
markdown_extensions: [pymdownx.superfences, pymdownx.highlight]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            heading_level: 3
            inherited_members: true
            filters: ["!^_"]
            merge_init_into_class: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
nav:
  - Start: [index.md, choosing.md, coming-from.md]
  - Data: [logs.md, data.md, formulas.md, simulation.md, datasets/README.md]
  - Models: [egfrr.md, family.md, virtual-age.md, competing-risks.md, nonparametric.md]
  - Decisions: [forecasts.md, maintenance.md, sharing.md]
  - Notebooks:
      - notebooks/claims_budget.md
      - notebooks/warranty.md
      - notebooks/repairs_or_units.md
      - notebooks/repair_quality.md
      - notebooks/unknown_causes.md
      - notebooks/egfrr.md
  - Methods:
      - methods-intensity.md
      - methods-virtual-age.md
      - methods-competing-risks.md
      - methods-nonparametric.md
  - Reference: [command.md, scale.md, api.md, validation.md, speed.md, development.md]
