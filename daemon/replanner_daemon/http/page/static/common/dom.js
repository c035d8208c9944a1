// Building elements. Strings only ever become text; the page's policy forbids anything else.

export const byId = (id) => document.getElementById(id);

export function make(tag, className, ...children) {
  const element = document.createElement(tag);
  if (className) element.className = className;
  element.append(...children.filter((child) => child != null));
  return element;
}

export function button(className, onClick, ...children) {
  const element = make("button", className, ...children);
  element.addEventListener("click", onClick);
  return element;
}

/** Leaves equal text alone, so that it can be selected and is not read out again. */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

export function setChildren(element, children) {
  const old = element.children;
  const same = old.length === children.length && children.every((c, i) => c.isEqualNode(old[i]));
  if (!same) element.replaceChildren(...children);
}
