title: "Hyperspectral image fusion with tensor rings"
author: the loglrtr contributors
copyright: "2026"
only_build_toc_files: true
exclude_patterns: [_build, _vendor, ".*", "**.ipynb_checkpoints", results, results-quick, dist]

execute:
  execute_notebooks: force
  timeout: 120
  stderr_output: error

parse:
  myst_enable_extensions: [dollarmath]

html:
  favicon: book/_static/ring.svg
  home_page_in_navbar: true

sphinx:
  extra_extensions: [sphinx.ext.autodoc, sphinx.ext.napoleon]
  local_extensions:
    booksite: book/_ext
    crossrefs: book/_ext
    launch: book/_ext
    overview: book/_ext
  config:
    html_static_path: [book/_static]
    html_context: {default_mode: auto}
    myst_heading_anchors: 3
    nb_execution_raise_on_error: true
    nb_render_markdown_format: myst
    nb_merge_streams: true
    nb_code_prompt_show: "Show the code"
    nb_code_prompt_hide: "Hide the code"
    napoleon_use_param: false
    autodoc_typehints: none
    autodoc_member_order: bysource
    toc_object_entries: false
    html_theme_options:
      navbar_persistent: []
      use_download_button: true
      use_fullscreen_button: false
      logo:
        text: loglrtr
