site_name: xfkrig
site_description: Kriging of curves on xarray
site_dir: build/site
strict: true
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
validation:
  omitted_files: warn
  anchors: warn
markdown_extensions:
  - pymdownx.superfences
  - toc: {permalink: true}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: {warn_missing_types: false}
            filters: ["!^_", "^__call__$"]
            heading_level: 3
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
nav:
  - index.md
  - Start:
      - tutorial.md
      - choosing.md
      - peers.md
  - Data:
      - data.md
      - files.md
      - tables.md
      - crs.md
      - storage.md
      - new-data.md
  - Methods:
      - functional.md
      - covariance.md
      - multivariate.md
      - spacetime.md
      - uncertainty.md
      - transforms.md
      - ocean.md
      - cokriging.md
      - records.md
      - regions.md
  - Reference:
      - plots.md
      - scaling.md
      - long-records.md
      - cli.md
      - api.md
  - Evidence:
      - accuracy.md
      - paper.md
      - performance.md
  - architecture.md
