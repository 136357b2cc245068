"""One function for each command. Import them from `tiepoint` itself."""

from tiepoint.results.display import display_with


def _notebook_html(result: object) -> str:
    from tiepoint.report.pages.render import notebook_html  # only a notebook pays for matplotlib

    return notebook_html(result)


display_with(_notebook_html)
