"""How results and scenarios show themselves in a notebook."""

from collections.abc import Iterable, Sequence

# A notebook would set whatever stands between two dollar signs as a formula.
_TEMPLATE = """
{%- macro text(words) %}{{ words | e | replace("$", "<span>$</span>" | safe) }}{% endmacro %}
{%- if caption %}<p>{{ text(caption) }}</p>{% endif %}
{%- if header %}<table><thead><tr>{% for cell in header %}<th>{{ text(cell) }}</th>{% endfor %}</tr></thead>
<tbody>{% for row in rows %}<tr>{% for cell in row %}<td>{{ text(cell) }}</td>{% endfor %}</tr>{% endfor %}
</tbody></table>{% endif %}
{%- if note %}<p>{{ text(note) }}</p>{% endif %}"""


def html_table(
    caption: str, header: Sequence[str] = (), rows: Iterable[Sequence[str]] = (), note: str = ""
) -> str:
    from jinja2 import Template

    template: Template = Template(_TEMPLATE, autoescape=True)
    return template.render(caption=caption, header=header, rows=rows, note=note)
