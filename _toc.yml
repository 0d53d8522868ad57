# A glob stands for the pages that it matches and that no other entry names. A part with no page is left out.
format: jb-book
root: book/index
parts:
  - caption: The paper, recomputed
    chapters:
      - glob: notebooks/0[0-7]*
      - glob: notebooks/12*
  - caption: Past the paper
    chapters:
      - glob: notebooks/[0-9][0-9]*
  - caption: Manual
    chapters:
      - file: book/manual/install
      - glob: book/manual/commands*
      - glob: book/manual/own-city*
      - glob: book/manual/recipes*
      - glob: book/manual/inputs*
      - file: book/manual/sweeps
      - glob: book/manual/frontier*
      - glob: book/manual/contracts*
      - glob: book/manual/api*
      - glob: book/manual/formats*
      - glob: book/manual/method*
      - glob: book/manual/models*
      - glob: book/manual/paper-map*
      - glob: book/manual/layout*
      - glob: book/manual/*
  - caption: About
    chapters:
      - glob: book/*
