site_name: yourcast
site_description: Mortality forecasts by country, cause, sex and age
use_directory_urls: false

theme:
  name: readthedocs
  highlightjs: false # It would be fetched from the network.

extra_css: [manual.css]

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Gallery: gallery.md
  - How to:
      - A national projection: how-to/national-projection.md
      - Causes across countries: how-to/causes-across-countries.md
      - Small areas: how-to/small-areas.md
      - A cancer registry: how-to/cancer-registry.md
      - A pension fund: how-to/pension-fund.md
      - A forecast with expert knowledge: expert-example.md
  - Data:
      - Tables: data.md
      - Any layout: layouts.md
      - Hidden and incomplete deaths: published.md
      - Downloads: formats.md
      - Checks: checks.md
      - Formulas: formulas.md
      - From R: from-r.md
      - Coming from R YourCast: coming-from-r.md
  - Models:
      - Which model: models.md
      - The default model: auto.md
      - Girosi-King: girosi-king.md
      - Choosing priors: choosing-priors.md
      - Tuning and empirical intervals: tuning.md
      - Estimators: estimators.md
      - Age-period-cohort: apc.md
      - Poisson Lee-Carter: lee-carter.md
      - Bayesian APC and Lee-Carter: bayesian-apc.md
      - Baselines: baselines.md
  - Results:
      - Life tables, rates and plots: results.md
      - The report: report.md
      - Maps: maps.md
      - Beliefs: beliefs.md
      - Scenarios: scenarios.md
      - Future deaths: future-deaths.md
      - Public health: public-health.md
      - For actuaries: actuaries.md
      - Parts that add up: coherence.md
      - Saving and exporting: saving.md
      - Backtests: backtests.md
      - Large runs: large-runs.md
  - Figures:
      - Accuracy: accuracy.md
      - Validation: validation.md
      - Performance: performance.md
  - Reference:
      - The command: command.md
      - Python: api.md
      - Architecture: architecture.md

validation:
  nav:
    omitted_files: warn
  links:
    anchors: warn

markdown_extensions:
  - tables
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            members_order: source
            merge_init_into_class: true
            docstring_options:
              warn_missing_types: false
              returns_multiple_items: false
              returns_named_value: false
