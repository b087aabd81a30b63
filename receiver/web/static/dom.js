// Building the page. Strings only ever become text nodes.

export const $ = (id) => document.getElementById(id);

export function el(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children.filter((child) => child != null));
  return node;
}

export const row = (...cells) => el("tr", "", ...cells.map((cell) => el("td", "", cell)));
export const heads = (...names) => el("tr", "", ...names.map((name) => el("th", "", name)));

export function coloured(text, colour) {
  const node = el("span", "", text);
  node.style.color = colour;
  return node;
}

/** Leaves equal contents alone, so that a selection or an open menu survives. */
export function fill(node, children) {
  const old = node.childNodes;
  if (old.length !== children.length || children.some((child, i) => !child.isEqualNode(old[i]))) {
    node.replaceChildren(...children);
  }
}

export function tag(node, text, tone) {
  node.textContent = text;
  node.className = `tag ${tone}`;
}
