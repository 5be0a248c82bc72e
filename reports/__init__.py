"""A finished run as terminal tables, HTML, Markdown, JUnit and JSON. Nothing here scores."""
