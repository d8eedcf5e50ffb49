site_name: gwjax
site_description: Bayesian inference for outbreak cluster sizes
use_directory_urls: false  # so that the site also opens from disk
strict: true
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # the reader's own, so that no page needs the network
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]
  palette: { primary: teal }
extra_css: [style.css]
hooks: [docs/mathml.py]
exclude_docs: |
  *.py
  __pycache__/

markdown_extensions:
  - toc: { permalink: true }
  - pymdownx.superfences
  - pymdownx.arithmatex: { generic: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            heading_level: 3
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }

nav:
  - index.md
  - Guides:
      - your-data.md
      - report.md
      - groups.md
      - age-bands.md
      - contacts.md
      - tracing.md
      - risk.md
      - live.md
      - spillover.md
      - elimination.md
      - planning.md
      - checks.md
      - from-r.md
      - performance.md
  - Reference:
      - study-file.md
      - fitting.md
      - custom-models.md
      - devices.md
      - api.md
  - The mathematics:
      - observation.md
      - numerics.md
      - mers.md
  - architecture.md
