"""Tables in the form that the manual includes."""


def show(title, header, rows):
    """Print a simple reST table under a title."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    rule = ["=" * width for width in widths]
    print(f".. table:: {title}\n")
    for line in (rule, header, rule, *rows, rule):
        print(f"   {'  '.join(map(str.ljust, line, widths))}".rstrip())
    print(flush=True)


def section(name):
    """Print a comment by which a page includes only the tables that follow."""
    print(f".. {name} tables\n")
