site_name: jaxsv
site_description: Exact, fast Bayesian stochastic volatility in JAX
strict: true
use_directory_urls: false  # so that the built pages open from the disk

docs_dir: build/manual  # which docs/tools/manual.py fills
extra_css: [style.css]

theme:
  font: false  # the pages ask nothing of the network
  features: [navigation.tabs, navigation.sections, navigation.footer, content.code.copy]

markdown_extensions:
  - tables
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.highlight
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
  - Home: index.md
  - Tutorial: tutorial.md
  - Guides:
      - Fitting:
          - fitting.md
          - reading.md
          - input.md
          - priors.md
          - comparison.md
          - files.md
          - stochvol.md
      - Risk:
          - forecasts.md
          - validation.md
          - contest.md
          - books.md
      - With JAX:
          - chains.md
          - composition.md
          - likelihoods.md
          - studies.md
          - scaling.md
          - building-blocks.md
          - own-model.md
  - Notebooks:
      - notebooks/first_fit.md
      - notebooks/samplers.md
      - notebooks/risk_premium.md
      - notebooks/correlations.md
      - notebooks/factors.md
      - notebooks/likelihoods.md
      - notebooks/simulation_study.md
      - notebooks/inflation_trend.md
      - notebooks/var.md
      - notebooks/hierarchy.md
      - notebooks/jumps.md
  - Methods:
      - Models:
          - models.md
          - multivariate.md
          - factors.md
          - general-state.md
      - Algorithms:
          - samplers.md
          - risk-methods.md
          - departures.md
      - Measurements:
          - benchmarks.md
          - replication.md
          - running-benchmarks.md
  - Reference:
      - reference.md
      - architecture.md
      - changelog.md
      - contributing.md
