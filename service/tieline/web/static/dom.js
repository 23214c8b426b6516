export const byId = (id) => document.getElementById(id);
export const main = () => document.querySelector("main");
export const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
export const isTyping = (event) => event.target.closest?.("input, textarea, select, dialog");

// Tells the daemon that a script is asking: it then leaves the diagram out, and sends no login box.
export const FROM_SCRIPT = { "X-Tieline-Refresh": "1" };

// Changes only what differs, so that the focus, scrolled lists and a drag outlive a refresh.
// What is marked data-keep belongs to the script, and is left alone.
export function update(old, fresh) {
  if (old.isEqualNode(fresh)) return;
  if (!(old instanceof HTMLElement && keyOf(old) === keyOf(fresh))) return old.replaceWith(fresh);
  if (old.hasAttribute("data-keep")) return;
  if (old.open) fresh.open = true;
  for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);

  const wanted = [...fresh.childNodes];
  const keys = new Set(wanted.map(keyOf));
  let current = old.firstChild;
  for (const child of wanted) {
    // Text and elements that have gone make way, so that those that stay are never moved.
    while (current && keyOf(current) !== keyOf(child) && !(current instanceof Element && keys.has(keyOf(current)))) {
      current = removed(current);
    }
    if (current && keyOf(current) === keyOf(child)) {
      const onward = current.nextSibling;
      update(current, child);
      current = onward;
    } else {
      old.insertBefore(child, current);
    }
  }
  while (current) current = removed(current);
}

const keyOf = (node) => `${node.nodeName} ${node.id || (node.nodeName === "DIV" ? node.classList[0] : "")}`;

function removed(node) {
  const onward = node.nextSibling;
  node.remove();
  return onward;
}
