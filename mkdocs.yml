site_name: sqdvision
site_dir: manual
use_directory_urls: false  # So that it can be read from the disk.
exclude_docs: tools/
hooks: [docs/tools/http_reference.py]
theme: {name: material, font: false, features: [navigation.sections]}
validation: {omitted_files: warn, absolute_links: warn, unrecognized_links: warn, anchors: warn}
markdown_extensions: [mkdocs-click, pymdownx.superfences, {toc: {toc_depth: 3}}]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., plugins]
          options:
            docstring_style: numpy
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
            docstring_section_style: list
            heading_level: 3
            merge_init_into_class: true
            separate_signature: true
            show_root_heading: true
            show_source: false
nav:
  - index.md
  - Tutorials: [getting-started.md, drones.md, robots.md, plugin-tutorial.md]
  - How to:
      - troubleshooting.md
      - compare.md
      - live.md
      - control-centre.md
      - outputs.md
      - alerts.md
      - pictures.md
      - heads.md
      - patrols.md
      - scoring.md
      - python.md
      - weights.md
      - upgrading.md
      - contributing.md
  - Explanation: [detection.md, incidents.md, state.md, field.md, patrol-results.md, speed.md]
  - Reference: [commands.md, api.md, http.md, pipeline.md, records.md, plugins.md, glossary.md]
