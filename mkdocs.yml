# The manual as a site: `mkdocs build --strict`. Any broken link or anchor fails the build.
site_name: radopf
theme: readthedocs
use_directory_urls: false
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: null
            filters: ["!^_"]
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_root_toc_entry: false
            show_source: false
            heading_level: 2
nav:
  - index.md
  - Guides:
      - tables.md
      - curtailment.md
      - circuits.md
      - hosting.md
      - switching.md
      - faults.md
      - storage.md
      - batch.md
      - modelling.md
      - paper.md
      - research.md
  - Reference:
      - commands.md
      - input.md
      - controls.md
      - scenarios.md
      - results.md
      - api.md
      - glossary.md
  - Background:
      - method.md
      - benchmarks.md
      - development.md
