site_name: gwjax
site_description: The reproduction number and superspreading, from outbreak clusters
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
            docstring_section_style: list  # its tables are too wide for the page
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }

nav:
  - Start here: index.md
  - First steps:
      - your-data.md
      - report.md
  - Your question:
      - When will it be over?: live.md
      - Do groups differ?: groups.md
      - Is spillover sustained?: spillover.md
      - Is it still eliminated?: elimination.md
      - Who is most susceptible?: age-bands.md
      - How much superspreading?: tracing.md
      - What if cases were missed?: observation.md
      - What is the risk?: risk.md
      - How many clusters do I need?: planning.md
      - Can I trust the fit?: checks.md
  - For users of R:
      - from-r.md
      - other-tools.md
  - Reference:
      - study-file.md
      - fitting.md
      - performance.md
      - custom-models.md
      - devices.md
      - api.md
  - Methods:
      - numerics.md
      - mers.md
      - architecture.md
