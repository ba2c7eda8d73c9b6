// Building elements. Text only ever enters the page as text nodes, never as markup.

export const $ = (selector, root = document) => root.querySelector(selector);

const builder = (namespace) => (tag, attributes = {}, ...children) => {
  const element = document.createElementNS(namespace, tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== false && value != null) element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...present(children));
  return element;
};

export const html = builder("http://www.w3.org/1999/xhtml");
export const svg = builder("http://www.w3.org/2000/svg");

/** Give `parent` these children, editing in place so that focus and selection survive updates. */
export function patch(parent, ...children) {
  const wanted = present(children).map((child) => (child instanceof Node ? child : new Text(child)));
  wanted.forEach((next, index) => {
    const old = parent.childNodes[index];
    if (!old) parent.append(next);
    else if (old.nodeName !== next.nodeName) old.replaceWith(next);
    else if (old instanceof Element) patchElement(old, next);
    else if (old.data !== next.data) old.data = next.data;
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

function patchElement(old, next) {
  for (const name of old.getAttributeNames()) {
    if (!next.hasAttribute(name) && name !== "open") old.removeAttribute(name);
  }
  for (const { name, value } of next.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  if (old instanceof HTMLInputElement) {
    old.checked = next.checked;
    if (old.value !== next.value) old.value = next.value;
  }
  if (old.takeOver) old.takeOver(next);
  else patch(old, [...next.childNodes]);
}

function present(children) {
  return children.flat(Infinity).filter((child) => child != null && child !== false && child !== "");
}

// Each state has a shape of its own, so that none is told by colour alone.
const RING = "M8 1.5a6.5 6.5 0 1 0 .01 0z";
const SHIELD = "M8 1.5l5.5 2v4c0 3.5-2.5 6-5.5 7-3-1-5.5-3.5-5.5-7v-4z";
const ICONS = {
  check: `${RING}M5.2 8.2l2 2 3.6-4`,
  clock: `${RING}M8 4.5V8l2.3 1.5`,
  minus: `${RING}M5.2 8h5.6`,
  question: `${RING}M6.2 6.4a1.8 1.8 0 1 1 2.7 1.6c-.6.3-.9.7-.9 1.3M8 11.4v.1`,
  mute: `${RING}M6.4 5.6v4.8M9.6 5.6v4.8`,
  lost: `${RING}M3.4 3.4l9.2 9.2`,
  alert: "M8 2l6.6 11.5H1.4zM8 6.5v3M8 11.4v.1",
  stop: "M5.3 1.5h5.4l3.8 3.8v5.4l-3.8 3.8H5.3l-3.8-3.8V5.3zM5.8 5.8l4.4 4.4m0-4.4l-4.4 4.4",
  person: "M8 2.2a2.7 2.7 0 1 0 .01 0zM2.8 14c.4-2.8 2.4-4.2 5.2-4.2s4.8 1.4 5.2 4.2",
  shield: `${SHIELD}M5.7 7.8l1.7 1.7 3-3.3`,
  unshielded: `${SHIELD}M2 14L14 2`,
};

export function icon(shape) {
  return svg("svg", { class: "icon", viewBox: "0 0 16 16", "aria-hidden": "true" },
    svg("path", { d: ICONS[shape] }));
}
