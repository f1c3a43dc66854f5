site_name: polestudy
use_directory_urls: false
theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]
extra_css: [site.css]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions: [tables, pymdownx.superfences, pymdownx.highlight, { toc: { permalink: true, toc_depth: 3 } }]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: { warnings: false }
            docstring_section_style: list
            heading_level: 3
            show_root_heading: true
            show_source: false
            separate_signature: true
            show_signature_annotations: true
            filters: ["!^_"]
nav:
  - Home: index.md
  - Guides: [running_a_study.md, analysing.md, your_method.md, other_programs.md, your_plant.md, uncertain_plants.md]
  - Findings: [results.md, performance.md]
  - Reference:
      - glossary.md
      - commands.md
      - api.md
      - configuration.md
      - functions.md
      - plants.md
      - plant_files.md
      - problems.md
      - Methods:
          - robust: methods/robust.md
          - refined: methods/refined.md
          - dyadic: methods/dyadic.md
          - bass_gura: methods/bass_gura.md
          - companion: methods/companion.md
          - model_following: methods/model_following.md
          - lqr: methods/lqr.md
          - output_complete: methods/output_complete.md
          - output_locus: methods/output_locus.md
          - output_dyadic: methods/output_dyadic.md
          - Rivals: methods/rivals.md
          - SciPy: methods/scipy.md
          - SLICOT: methods/slicot.md
      - structure.md
      - metrics.md
      - dataset.md
      - statistics.md
      - plots.md
      - installing.md
      - clusters.md
      - upgrading.md
      - architecture.md
