site_name: ucsim
site_description: Simulate unit commitment policies and prove how close to optimal they are
site_dir: build/site
use_directory_urls: false  # so that the pages open from the disk, with no server

theme:
  name: material
  font: false  # web fonts would come from outside
  features: [content.code.copy, navigation.footer, navigation.sections]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
      primary: blue grey
      toggle: {icon: material/weather-night, name: Switch to dark}
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
      primary: blue grey
      toggle: {icon: material/weather-sunny, name: Switch to light}

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  __pycache__/

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          # `make docs` puts a copy here: in a checkout, agents/, policies/ and scenarios/ lie outside ucsim/.
          paths: [build/source]
          options:
            docstring_style: google
            docstring_options: {returns_multiple_items: false, returns_named_value: false}
            extensions: [docs/hooks.py]
            docstring_section_style: list
            heading_level: 3
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false

nav:
  - Start here: index.md
  - Tutorials:
      - tutorials/what-should-i-do-now.md
      - tutorials/what-is-a-battery-worth.md
      - tutorials/how-good-is-my-policy.md
      - tutorials/train-an-rl-agent.md
      - tutorials/run-a-class.md
  - How to:
      - how-to/evaluating.md
      - how-to/importing.md
      - how-to/backtesting.md
      - how-to/advising.md
      - how-to/comparing.md
      - how-to/planning.md
      - how-to/training.md
      - how-to/rl.md
      - how-to/clusters.md
      - how-to/upgrading.md
  - Explanation:
      - explanation/overview.md
      - explanation/model.md
      - explanation/operating-rules.md
      - explanation/dadp.md
      - explanation/dadp-proofs.md
      - explanation/dadp-implementation.md
      - explanation/status-prices.md
      - explanation/outage-prices.md
      - explanation/intervals.md
      - explanation/planners.md
      - explanation/baselines.md
      - explanation/real-days.md
      - explanation/tree-search.md
      - explanation/architecture.md
  - Reference:
      - reference/glossary.md
      - reference/commands.md
      - reference/api.md
      - reference/environments.md
      - reference/formats.md
      - reference/tables.md
      - reference/peers.md
      - reference/benchmarks.md
      - reference/credits.md
