# `make docs` builds the manual into site/. scripts/manual.py adds the generated pages.
site_name: aedes-fem
site_description: Aedes aegypti on real city maps
strict: true
use_directory_urls: false  # so that the pages open from the disk, without a server
hooks: [scripts/manual.py]
extra_css: [manual.css]

theme:
  name: material
  font: false  # the site fetches nothing
  palette: { primary: teal }
  features: [content.code.copy, navigation.footer, navigation.sections]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - tables
  - toc: { permalink: true, toc_depth: 3 }
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex: { generic: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            show_signature_annotations: true
            merge_init_into_class: true
            members_order: source
            filters: ["!^_"]

nav:
  - Home: index.md
  - Getting started:
      - install.md
      - Tutorial: tutorial.md
  - Worked examples:
      - examples/neighbourhood.md
      - examples/feedback.md
      - examples/taxis.md
      - examples/island.md
      - examples/avenue.md
  - Guides:
      - maps.md
      - barriers.md
      - weather.md
      - movement.md
      - interventions.md
      - rasters-and-export.md
      - models.md
      - genetics.md
      - persistence.md
      - studies.md
      - planning.md
      - sensitivities.md
      - observations.md
      - fitting.md
      - results.md
      - python.md
      - troubleshooting.md
  - Reference:
      - scenarios.md
      - api.md
      - Built-in models: []  # filled with a page for each
  - Background:
      - method.md
      - verification.md
      - field.md
      - performance.md
      - architecture.md
