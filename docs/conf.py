"""The manual's site. From the top of the project:

    sphinx-build -W -c docs . build/site

The whole project is the source, so that links to firmware_specs/ work here as in plain Markdown.
"""

import sys
from importlib import metadata
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent))

project = "beamloop"
release = metadata.version("beamloop")
extensions = ["myst_parser", "generate"]
root_doc = "docs/index"
include_patterns = ["README.md", "docs/**.md", "firmware_specs/*.md"]
exclude_patterns = [".*", "build"]
myst_heading_anchors = 4
highlight_language = "none"
smartquotes = False  # which would turn --json into a dash
add_module_names = False
maximum_signature_line_length = 88
html_theme = "furo"
html_title = f"beamloop {release}"
html_show_copyright = False
html_copy_source = False
