// Elements are built from nodes and text only. The page's policy refuses any HTML given as a string.

/** A new element. Strings among `children` are text. */
export function el<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  className = "",
  ...children: (Node | string)[]
): HTMLElementTagNameMap[Tag] {
  const element = document.createElement(tag);
  if (className) element.className = className;
  element.append(...children);
  return element;
}

export function button(label: string, onclick: () => void, className = ""): HTMLButtonElement {
  return Object.assign(el("button", className, label), { onclick });
}

/** An element of index.html. */
export function byId<Type extends HTMLElement>(id: string): Type {
  return document.getElementById(id) as Type;
}

/** Leaves equal text alone, so that a screen reader does not repeat it. */
export function setText(element: HTMLElement, text: string): void {
  if (element.textContent !== text) element.textContent = text;
}

/** Makes `wanted` the children, without moving those that stay, which would lose their focus. */
export function setChildren(parent: HTMLElement, wanted: HTMLElement[]): void {
  for (const child of [...parent.children]) if (!wanted.includes(child as HTMLElement)) child.remove();
  wanted.forEach((child, index) => {
    if (parent.children[index] !== child) parent.insertBefore(child, parent.children[index] ?? null);
  });
}

/** Gives the focus to what takes the place of a button, which would otherwise take the focus away with it. */
export function focusOn(element: HTMLElement): void {
  element.tabIndex = -1;
  element.focus({ preventScroll: true });
}

/** Adds the items' elements `step` at a time, with a button for the next. */
export function appendSome<Item>(
  parent: HTMLElement,
  items: Item[],
  step: number,
  view: (item: Item) => HTMLElement,
): void {
  parent.append(...items.slice(0, step).map(view));
  if (items.length <= step) return;
  const more = button(`${count(items.length - step)} more`, () => {
    appendSome(parent, items.slice(step), step, view);
    focusOn(more.nextElementSibling as HTMLElement);
    more.remove();
  });
  parent.append(more);
}

export function problem(error: unknown): HTMLElement {
  const text = error instanceof Error ? error.message : String(error);
  return Object.assign(el("p", "problem", text), { role: "alert" });
}

export function count(value: number): string {
  return value.toLocaleString("en");
}

/** Which of the stylesheet's six colours a subject has. They are handed out in turn, so that few are shared. */
export function toneOf(subject: string): number {
  if (!tones.has(subject) && tones.size < 1000) tones.set(subject, tones.size % 6);
  return tones.get(subject) ?? 0;
}

const tones = new Map<string, number>();
