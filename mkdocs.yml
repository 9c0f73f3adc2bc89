site_name: qiskit-nmr-selective
site_description: Run Qiskit circuits on a liquid-state NMR spectrometer
use_directory_urls: false # so that the site also opens from a folder, without a server
exclude_docs: |
  *.py
  __pycache__/

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Using it:
      - guide.md
      - experiments.md
      - sweeps.md
      - mitigation.md
      - devices.md
      - first_day.md
      - spectrometers.md
      - own_pulses.md
  - Looking up:
      - reference.md
      - api.md
      - files.md
      - data.md
      - conventions.md
  - Background:
      - results.md
      - method.md
      - architecture.md
      - development.md

# A strict build fails on each of these warnings.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # the reader's own fonts, and none from the network
  features: [navigation.sections, navigation.footer, content.code.copy]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: google
            filters: ["!^_"]
            inherited_members: [play]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_if_no_docstring: true
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
            show_symbol_type_heading: true
