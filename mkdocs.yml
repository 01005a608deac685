site_name: voltway
site_description: Plan transport networks with electric vehicles
strict: true
use_directory_urls: false  # so that site/ can be read without a server
exclude_docs: |
  *.py
  __pycache__/

theme:
  name: material
  font: false  # the site loads nothing from elsewhere
  features: [navigation.sections, navigation.footer, content.code.copy]
extra_css: [tables.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - How to:
      - assign-traffic.md
      - plan-chargers.md
      - plan-swapping.md
      - maps.md
      - sweeps.md
      - extending.md
      - solvers.md
  - Models:
      - equilibrium.md
      - route-search.md
      - location.md
      - swapping.md
      - thesis.md
  - Reference:
      - commands.md
      - api.md
      - symbols.md
      - input.md
      - output.md
      - limits.md
      - performance.md
      - architecture.md
