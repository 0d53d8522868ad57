# Settings for Jupyter Book. Build with `make book` or `kimpl reproduce`, which run the notebooks first.
title: Paying for the right service
author: The kimpl developers
copyright: "2026"
only_build_toc_files: true

# Where the project is published, for each chapter's link to its source. KIMPL_SOURCE_URL takes its place.
# With no address, the link is to a copy inside the site.
repository:
  url: ""
  branch: main

bibtex_bibfiles: [book/references.bib]

execute:
  execute_notebooks: "off"
  stderr_output: remove

parse:
  myst_enable_extensions: [amsmath, colon_fence, deflist, dollarmath, substitution]

latex:
  use_jupyterbook_latex: false

sphinx:
  recursive_update: true
  config:
    # Jupyter Book's own list, less Thebe, whose script fails on every page, and intersphinx; then ours.
    extensions:
      - sphinx_togglebutton
      - sphinx_copybutton
      - myst_nb
      - jupyter_book
      - sphinx_comments
      - sphinx_external_toc
      - sphinx_design
      - sphinx_book_theme
      - sphinx-mathjax-offline
      - sphinxcontrib.bibtex
      - sphinx.ext.autodoc
      - sphinx.ext.napoleon
    project: kimpl
    language: en
    default_role: code
    html_static_path: [book/_static]
    html_css_files: [lecture.css]
    html_context:
      default_mode: light
    html_theme_options:
      use_fullscreen_button: false
      use_download_button: false  # each chapter links to its notebook as written
      navbar_persistent: []  # the sidebar has the search box
    numfig: false  # captions give the paper's numbers
    myst_heading_anchors: 3
    # So that "from $3 to $5" stays money.
    myst_dmath_allow_digits: false
    myst_dmath_allow_space: false
    bibtex_default_style: plain
    nb_merge_streams: true
    nb_render_markdown_format: myst
    myst_update_mathjax: false
    mathjax3_config:
      # MyST marks the maths: MathJax need not look for dollar signs in tables and outputs.
      options:
        ignoreHtmlClass: bd-main
        processHtmlClass: math
