"""The frame that every saved HTML page shares."""

from __future__ import annotations

from html import escape

_STYLE = """
body { font: 14px/1.45 Helvetica, Arial, sans-serif; color: #333; background: #fafafa;
       max-width: 1400px; margin: 0 auto; padding: 12px min(20px, 3vw) 32px }
h1 { font-size: 24px; margin: 12px 0; overflow-wrap: anywhere }
table { width: 100%; border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { text-align: left; overflow-wrap: anywhere }
th { font-weight: normal; color: #666; white-space: nowrap; padding-right: 16px; vertical-align: top }
p { color: #666 }"""


def document(name: str, command: str, style: str, body: str) -> str:
    """Return a page about the problem with this name. Only the name is escaped here."""
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<title>{escape(name)}: pdcut {command}</title>
<style>{_STYLE}{style}</style>
</head>
<body>
<h1>{escape(name)}</h1>
{body}
</body>
</html>
"""
