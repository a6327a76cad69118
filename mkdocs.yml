site_name: vnfgym
site_description: A gym for placing virtual network functions and routing service chains
strict: true
use_directory_urls: false  # so that the pages open as files, with no server

theme:
  name: readthedocs
  highlightjs: false  # It would be fetched from the internet. Pygments colours the code instead.
  navigation_depth: 2
extra_css: [style.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - attr_list
  - pymdownx.highlight:
      noclasses: true
  - pymdownx.superfences
  - pymdownx.snippets:
      base_path: !relative $config_dir
      check_paths: true
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_section_style: list
            filters: public
            heading_level: 2
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_toc_entry: false
            show_source: false

nav:
  - Start:
      - index.md
      - tutorial.md
      - glossary.md
  - How to:
      - how-to/own-network.md
      - how-to/train.md
      - how-to/own-policy.md
      - how-to/own-rule.md
      - how-to/compare.md
      - how-to/online.md
      - how-to/own-method.md
      - how-to/with-solvers.md
      - how-to/other-libraries.md
      - how-to/scale-up.md
      - how-to/troubleshoot.md
      - how-to/examples.md
  - Environments:
      - environments/index.md
      - environments/route.md
      - environments/place.md
      - environments/hop.md
      - environments/site.md
      - environments/price.md
      - environments/search.md
      - environments/features.md
  - Methods:
      - methods/index.md
      - methods/search.md
      - methods/heuristics.md
      - methods/policies.md
      - methods/online.md
      - methods/published.md
      - methods/formulations.md
      - methods/columns.md
  - Results:
      - results.md
      - papers.md
  - Reference:
      - reference/problem.md
      - reference/catalogue.md
      - reference/importing.md
      - reference/training.md
      - reference/evaluation.md
      - reference/command-line.md
      - development.md
  - API:
      - api/vnfgym.md
      - api/agents.md
      - api/catalogue.md
      - api/envs.md
      - api/evaluation.md
      - api/plots.md
