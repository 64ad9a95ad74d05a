format: jb-book
root: book/index
parts:
  - caption: The method
    chapters:
      - file: notebooks/01-problem
      - file: notebooks/02-tensor-ring
      - file: notebooks/03-degradation
      - file: notebooks/04-smooth-cores
      - file: notebooks/05-log-low-rank
      - file: notebooks/06-solver
      - file: notebooks/07-algorithm
  - caption: The evidence
    chapters:
      - file: notebooks/08-metrics
      - file: notebooks/09-experiments
      - file: notebooks/10-claims
  - caption: In practice
    chapters:
      - file: notebooks/11-auto
      - file: notebooks/12-own-data
  - caption: Reference
    chapters:
      - file: book/notation
      - file: book/glossary
      - file: book/equations
      - file: book/methods
      - file: book/related
      - file: book/files
      - file: book/products
      - file: book/corrections
      - file: book/commands
      - file: book/api
      - file: book/browser
      - file: book/reproducing
      - file: book/performance
      - file: data/README
      - file: book/troubleshooting
      - file: CONTRIBUTING
      - file: book/developing
      - file: CHANGELOG
      - file: book/bibliography
      - file: book/status
