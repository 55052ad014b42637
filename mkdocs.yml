site_name: bayesvine
strict: true
use_directory_urls: false
theme:
  name: material
  font: false
validation:
  anchors: warn
  omitted_files: warn
markdown_extensions:
  - pymdownx.superfences
  - toc:
      permalink: true
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options:
              warn_unknown_params: false
              warn_missing_types: false
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            merge_init_into_class: true
            show_bases: false
            show_root_heading: true
            show_source: false
nav:
  - index.md
  - Guides:
      - command-line.md
      - vines.md
      - fitting.md
      - priors.md
      - pymc.md
      - risk.md
      - choosing.md
      - migrating.md
  - Look-up:
      - families.md
      - reference.md
      - limits.md
      - formats.md
      - performance.md
      - studies.md
      - architecture.md
