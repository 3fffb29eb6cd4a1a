site_name: butterfish-sca
site_dir: build/site
strict: true
use_directory_urls: false  # so that it opens from a folder, without a server
theme:
  name: readthedocs
  highlightjs: false  # which would need the network
hooks: [docs/site.py]
exclude_docs: "*.py"
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
not_in_nav: /project/
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_source: false
            show_root_toc_entry: false
            members_order: alphabetical
            filters: ["!^_"]
nav:
  - Start:
      - Home: index.md
      - tutorial.md
      - from-asap3-and-wham.md
      - butterfish.md
  - Inputs: [data.md, tables.md, conventions.md, lengths.md, raw-data.md, estimators.md, run-file.md, update.md]
  - Fits: [model.md, fitting.md, uncertainty.md, predation.md, joint.md, diagnostics.md, outputs.md]
  - Advice: [projections.md, advice.md, joint-advice.md]
  - Python and R: [python.md, api.md, r.md]
  - More: [upgrading.md, speed.md, glossary.md, references.md]
