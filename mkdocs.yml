site_name: recurreg
site_dir: build/site
strict: true
theme:
  name: material
  font: false  # the theme's fonts would be fetched from the web
  palette: {primary: blue grey, accent: deep orange}
  features: [content.code.copy, navigation.footer, search.highlight, toc.integrate]
extra:
  generator: false
  polyfills: [assets/iframe-worker.js]  # written by docs/hooks/offline.py
extra_css: [assets/manual.css]
hooks:
  - docs/hooks/api.py
  - docs/hooks/pages.py
  - docs/hooks/guides.py
  - docs/hooks/mathematics.py
  - docs/hooks/offline.py
exclude_docs: hooks/
validation:
  omitted_files: warn
  anchors: warn
markdown_extensions:
  - attr_list
  - def_list
  - pymdownx.arithmatex: {generic: true, inline_syntax: [dollar], block_syntax: [dollar]}
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}
plugins:
  - search
  - offline
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            extensions: [docs/hooks/docstrings.py]
            filters: ["!^_"]
            heading_level: 1
            inherited_members: true
            line_length: 80
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
nav:
  - Start: [Home: index.md, quickstart.md, choosing.md, coming-from.md, glossary.md]
  - Data: [logs.md, files.md, data.md, formulas.md, simulation.md, datasets/README.md]
  - Models: [egfrr.md, family.md, virtual-age.md, counts.md, competing-risks.md, deaths.md, nonparametric.md]
  - Decisions: [reliability.md, forecasts.md, real-fleets.md, late-reports.md, maintenance.md, report.md, sharing.md]
  - Notebooks:
      - notebooks/claims_budget.md
      - notebooks/warranty.md
      - notebooks/repairs_or_units.md
      - notebooks/repair_quality.md
      - notebooks/unknown_causes.md
      - notebooks/egfrr.md
      - notebooks/bladder_trial.md
  - Methods:
      - notation.md
      - methods-intensity.md
      - methods-virtual-age.md
      - methods-counts.md
      - methods-competing-risks.md
      - methods-deaths.md
      - methods-nonparametric.md
      - methods-calendar.md
  - Reference: [command.md, scale.md, dask.md, dask-frames.md, validation.md, speed.md, development.md, adding-a-model.md]
  - API: [api.md]  # docs/hooks/api.py adds a page for each exported name
