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
  features: [content.code.copy, navigation.footer, navigation.indexes]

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
  - Tutorials:
      - tutorials/index.md
      - tutorials/first-study.md
      - tutorials/neighbourhood.md
      - tutorials/feedback.md
      - tutorials/critical-release.md
      - tutorials/taxis.md
      - tutorials/best-release.md
      - tutorials/capacity-map.md
      - tutorials/island.md
      - tutorials/elimination.md
      - tutorials/avenue.md
      - tutorials/three-plans.md
      - tutorials/trial.md
      - tutorials/trial-power.md
  - How-to guides:
      - how-to/index.md
      - how-to/install.md
      - how-to/map.md
      - how-to/rasters.md
      - how-to/interventions.md
      - how-to/movement.md
      - how-to/barriers.md
      - how-to/own-model.md
      - how-to/genetics.md
      - how-to/dengue.md
      - python.md
      - how-to/accuracy.md
      - how-to/view-and-export.md
      - how-to/resume.md
      - how-to/faster.md
      - how-to/cluster.md
      - how-to/troubleshooting.md
      - how-to/analyze.md
      - how-to/sweep.md
      - how-to/threshold.md
      - how-to/chance.md
      - how-to/continuation.md
      - how-to/fitting.md
      - how-to/forecast.md
      - how-to/planning.md
      - how-to/sensitivities.md
      - how-to/functionals.md
      - how-to/converge.md
  - Explanation:
      - explanation/index.md
      - explanation/method.md
      - explanation/dengue.md
      - explanation/chance.md
      - explanation/study-methods.md
      - explanation/verification.md
      - explanation/papers.md
      - explanation/field.md
      - explanation/performance.md
      - architecture.md
  - Reference:
      - reference/index.md
      - reference/scenarios.md
      - reference/maps.md
      - reference/rasters.md
      - reference/weather.md
      - reference/observations.md
      - reference/tables.md
      - reference/results.md
      - reference/warnings.md
      - reference/studies.md
      - reference/analysis.md
      - reference/declarations.md
      - reference/api.md
      - reference/models.md
      - Built-in models: []  # filled with a page for each
