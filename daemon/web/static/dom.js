// Building blocks. Text enters the page only as text nodes.

/** Properties whose names have a dash, and `role`, become attributes. */
export function el(tag, properties = {}, ...children) {
  const node = document.createElement(tag);
  for (const [key, value] of Object.entries(properties)) {
    if (key.includes("-") || key === "role") node.setAttribute(key, value);
    else node[key] = value;
  }
  node.append(...present(children));
  return node;
}

const present = (children) => [children].flat(Infinity).filter((child) => child || child === 0);

/** Sets `quoted` words as code, and C_r with its subscript. */
export function prose(text) {
  return text.split(/(`[^`]+`|\bC_r\b)/).map((part, index) => {
    if (index % 2 === 0) return part;
    return part === "C_r" ? ["C", el("sub", {}, "r")] : el("code", {}, part.slice(1, -1));
  });
}

const shown = new WeakMap();

/** Replaces the children only if `facts` changed, and keeps the focus and a table's place. */
export function fill(node, facts, build) {
  const key = JSON.stringify(facts ?? null);
  if (shown.get(node) === key) return;
  shown.set(node, key);
  const before = node.querySelector(".scroll");
  const [left, top] = [before?.scrollLeft, before?.scrollTop];
  const focusable = () => [...node.querySelectorAll("button, .scroll")];
  const focused = focusable().indexOf(document.activeElement);
  node.replaceChildren(...present(build(facts)));
  if (before) node.querySelector(".scroll")?.scrollTo(left, top);
  focusable()[focused]?.focus({ preventScroll: true });
}

export const muted = (text) => el("p", { className: "muted" }, prose(text));
export const empty = (text) => el("p", { className: "empty" }, prose(text));
export const badge = (level, text) => el("span", { className: "badge", "data-level": level }, text);
export const stack = (...children) => el("div", { className: "stack" }, children);
export const row = (...children) => el("div", { className: "row" }, children);
export const field = (label, input) => el("label", { className: "field" }, label, input);

export function card({ title, size = "", aside }, ...children) {
  const header = el("header", {}, el("h2", {}, prose(title)), aside);
  return el("section", { className: `card ${size}`, "aria-label": title }, header, children);
}

export function facts(pairs) {
  const entries = pairs
    .filter((pair) => pair?.[1])
    .map(([term, text]) => [el("dt", {}, prose(term)), el("dd", {}, text)]);
  return el("dl", { className: "facts" }, entries);
}

/** `numeric` lists the columns that are set to the right. */
export function table(headings, rows, numeric = []) {
  const cells = (tag, contents) =>
    contents.map((content, at) =>
      el(tag, { className: numeric.includes(at) ? "number" : "" }, content),
    );
  const head = el("thead", {}, el("tr", {}, cells("th", headings.map(prose))));
  const body = el(
    "tbody",
    {},
    rows.map((contents) => el("tr", {}, cells("td", contents))),
  );
  return el("div", { className: "scroll", tabIndex: 0 }, el("table", {}, head, body));
}

let toastTimer;

export function toast(text) {
  const node = document.getElementById("toast");
  node.replaceChildren(...present(prose(text)));
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => node.replaceChildren(), 4000 + 60 * text.length);
}

/** A handler that ignores its button while `work` runs, and reports a failure. */
export function busyWith(work) {
  return async (event) => {
    event.preventDefault();
    const node = event.submitter ?? event.currentTarget;
    if (node.ariaBusy === "true") return;
    node.ariaBusy = "true";
    try {
      await work();
    } catch (error) {
      if (error.name !== "AbortError") toast(error.message);
    } finally {
      node.ariaBusy = "false";
    }
  };
}

export function button(label, work, className = "") {
  return el("button", { type: "button", className, onclick: busyWith(work) }, label);
}

/** Resolves with the form's values. Cancelling rejects with an AbortError, which is not reported. */
export function ask(title, content, confirm) {
  const cancel = el("button", { type: "button", onclick: () => dialog.close() }, "Cancel");
  const submit = el("button", { className: "primary", value: "yes" }, confirm);
  const form = el(
    "form",
    { method: "dialog", className: "stack" },
    el("h2", {}, title),
    content,
    row(cancel, submit),
  );
  const dialog = el("dialog", { "aria-label": title }, form);
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve, reject) => {
    dialog.onclose = () => {
      if (dialog.returnValue === "yes") resolve(Object.fromEntries(new FormData(form)));
      else reject(new DOMException("Cancelled.", "AbortError"));
      dialog.remove();
    };
  });
}
