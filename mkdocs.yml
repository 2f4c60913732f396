site_name: jaxsv
site_description: Exact, fast Bayesian stochastic volatility in JAX
strict: true
use_directory_urls: false  # so that the built pages open from the disk

theme:
  name: readthedocs
  highlightjs: false
  navigation_depth: 3

markdown_extensions:
  - tables
  - pymdownx.highlight:
      noclasses: true
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

validation:
  omitted_files: warn
  anchors: warn

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: google
            docstring_section_style: list
            docstring_options:
              returns_multiple_items: false
              returns_named_value: false
              warn_missing_types: false
              warn_unknown_params: false
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false

nav:
  - index.md
  - stochvol.md
  - Models:
      - models.md
      - multivariate.md
      - factors.md
      - priors.md
      - general-state.md
      - own-model.md
  - Everyday use:
      - input.md
      - fitting.md
      - samplers.md
      - forecasts.md
      - validation.md
      - likelihoods.md
      - reading.md
      - files.md
  - With JAX:
      - building-blocks.md
      - composition.md
      - chains.md
      - studies.md
      - scaling.md
  - Evidence:
      - benchmarks.md
      - replication.md
      - departures.md
  - architecture.md
  - reference.md
