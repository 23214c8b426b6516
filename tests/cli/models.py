"""A ring small enough to reason about, with names that a terminal, a page or a spreadsheet could misread."""

MARKUP = "<b>[bold]x</b> $^$ :smile:"
FORMULA = "=1+1"


def ring(folder, load_kw=300, extra=""):
    """The source s feeds a, b and c in a row. It is best to close FORMULA, from s to c, and open MARKUP."""
    path = folder / "ring.toml"
    path.write_text(f"""
        name = "ring"
        balanced = true
        base_kv = 11
        sources = [{{ bus = "s" }}]
        lines = [
            {{ from = "s", to = "a", r_ohm = 1, x_ohm = 1, switch = "closed", rating_a = 200 }},
            {{ from = "a", to = "<i>b", r_ohm = 1, x_ohm = 1, switch = "closed" }},
            {{ id = "{MARKUP}", from = "<i>b", to = "c", r_ohm = 1, x_ohm = 1, switch = "closed" }},
            {{ id = "{FORMULA}", from = "s", to = "c", r_ohm = 1.2, x_ohm = 1, switch = "open" }},
            {extra}
        ]
        loads = [
            {{ bus = "a", p_kw = {load_kw} }},
            {{ bus = "<i>b", p_kw = {load_kw} }},
            {{ bus = "c", p_kw = {3 * load_kw} }},
        ]
    """)
    return path
