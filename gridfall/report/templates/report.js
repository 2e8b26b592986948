"use strict";
// The page reads well without this script, which adds sorting, zoom, details and the slider.

const MOST_ZOOM = 300; // enough to tell the branches of a substation apart on the largest grids
const REACH = 8; // pixels from a branch within which the pointer picks it
const SCROLL_PAUSE_MS = 300; // between scrolling the page and zooming the map with the same wheel

function addElement(tag, parent, properties) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

// A click on a heading sorts by its column: as numbers, else as text, with empty cells last.
function sortable(table) {
  const order = new Intl.Collator("en", {numeric: true}).compare;
  const heads = [...table.tHead.rows[0].cells], body = table.tBodies[0];
  heads.forEach((head, column) => {
    const text = row => row.cells[column].textContent;
    const number = row => Number(row.cells[column].dataset.value ?? text(row));
    const sort = () => {
      const sign = head.getAttribute("aria-sort") === "ascending" ? -1 : 1;
      heads.forEach(other => other.removeAttribute("aria-sort"));
      head.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
      body.append(...[...body.rows].sort((a, b) =>
        !text(a) - !text(b) || sign * (number(a) - number(b) || order(text(a), text(b)))));
    };
    head.tabIndex = 0;
    head.onclick = sort;
    head.onkeydown = event => event.key === "Enter" && sort();
  });
}

// Each branch and plant as a segment, with its details taken out of the browser's slow tooltip.
function itemsOf(svg) {
  return [...svg.querySelectorAll("title")].map(title => {
    const shape = title.parentNode, d = shape.getAttribute("d");
    const centre = [shape.getAttribute("cx"), shape.getAttribute("cy")];
    const ends = (d ? d.slice(1).split(/[ L]/) : [...centre, ...centre]).map(Number);
    title.remove();
    return {shape, ends, radius: Number(shape.getAttribute("r")), text: title.textContent};
  });
}

// From a point to a segment.
function distance([x1, y1, x2, y2], {x, y}) {
  const dx = x2 - x1, dy = y2 - y1;
  const t = Math.max(0, Math.min(1, ((x - x1) * dx + (y - y1) * dy) / (dx * dx + dy * dy) || 0));
  return Math.hypot(x - x1 - t * dx, y - y1 - t * dy);
}

// Give a map its zoom, dragging, search and details.
function explorable(figure) {
  const svg = figure.querySelector("svg"), view = svg.viewBox.baseVal, items = itemsOf(svg);
  const {width, height} = view, tip = addElement("div", figure, {className: "tip", hidden: true});
  const tools = figure.insertBefore(addElement("div", figure, {className: "tools"}), svg);
  const chosen = svg.appendChild(document.createElementNS(svg.namespaceURI, "path"));
  chosen.setAttribute("class", "chosen");
  const place = event =>
    new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());
  const move = (x, y) => {
    view.x = Math.max(0, Math.min(width - view.width, x));
    view.y = Math.max(0, Math.min(height - view.height, y));
  };
  const zoom = (factor, {x, y} = {x: view.x + view.width / 2, y: view.y + view.height / 2}) => {
    const size = Math.max(1 / MOST_ZOOM, Math.min(1, view.width / width / factor));
    const shrink = size * width / view.width;
    [view.width, view.height] = [size * width, size * height];
    move(x - shrink * (x - view.x), y - shrink * (y - view.y));
    for (const {shape, radius} of items) if (radius) shape.setAttribute("r", radius * size ** 0.75);
    for (const label of svg.querySelectorAll(".label")) {
      const [left, top] = [label.dataset.x, label.dataset.y].map(at => at * (1 - size));
      label.setAttribute("transform", `translate(${left} ${top}) scale(${size})`);
    }
  };
  const show = item => {
    tip.hidden = !item;
    chosen.setAttribute("d", item ? `M${item.ends.slice(0, 2)}L${item.ends.slice(2)}` : "");
    if (!item) return;
    const [x1, y1, x2, y2] = item.ends, box = figure.getBoundingClientRect();
    const at = new DOMPoint((x1 + x2) / 2, (y1 + y2) / 2).matrixTransform(svg.getScreenCTM());
    tip.textContent = item.text;
    tip.style.left = Math.max(0, Math.min(at.x - box.left + 14, box.width - 336)) + "px";
    tip.style.top = Math.max(0, Math.min(at.y - box.top + 14, box.height - 60)) + "px";
  };
  const nearest = point => {
    let best = null, least = REACH * view.width / width;
    for (const item of items) {
      const gap = distance(item.ends, point) - item.radius * view.width / width;
      if (gap <= least && item.shape.style.display !== "none") [best, least] = [item, gap];
    }
    return best;
  };

  for (const [textContent, ariaLabel, factor] of [["+", "Zoom in", 2], ["−", "Zoom out", 0.5], ["Reset", "Reset", 0]]) {
    addElement("button", tools, {textContent, ariaLabel, onclick: () => { zoom(factor); show(null); }});
  }
  const find = addElement("input", tools, {type: "search", placeholder: "Find a branch by number"});
  find.onchange = () => {
    const item = items.find(({text}) => text.startsWith(`Branch ${find.value.trim()},`));
    if (item) {
      const [x1, y1, x2, y2] = item.ends;
      zoom(view.width / Math.max(6 * Math.hypot(x2 - x1, y2 - y1), width / 30));
      move((x1 + x2 - view.width) / 2, (y1 + y2 - view.height) / 2);
    }
    show(item);
  };

  let held = null, scrolledAt = -Infinity;
  addEventListener("scroll", event => { scrolledAt = event.timeStamp; });
  svg.addEventListener("wheel", event => {
    // A reader who is scrolling past the map, or away from the whole of it, is not zooming.
    if (event.timeStamp - scrolledAt < SCROLL_PAUSE_MS || (event.deltaY > 0 && view.width >= width)) return;
    event.preventDefault();
    zoom(event.deltaY < 0 ? 1.4 : 1 / 1.4, place(event));
    show(null);
  }, {passive: false});
  svg.onpointerdown = event => { held = place(event); show(nearest(held)); };
  svg.onpointerleave = event => event.pointerType === "mouse" && show(null);
  svg.onpointermove = event => {
    const point = place(event);
    if (!event.buttons) held = null;
    if (held) move(view.x + held.x - point.x, view.y + held.y - point.y);
    show(held ? null : nearest(point));
  };
  if (figure.dataset.steps) stepwise(figure, tools, items);
}

// Give a cascade's map its slider. Each shape holds one digit for each step.
function stepwise(figure, tools, items) {
  const captions = JSON.parse(figure.dataset.steps), looks = JSON.parse(figure.dataset.looks);
  const last = captions.length - 1;
  const slider = addElement("input", tools, {type: "range", max: last, value: last, ariaLabel: "Step"});
  const caption = addElement("output", tools, {});
  const showStep = () => {
    caption.textContent = captions[slider.value];
    for (const {shape, radius} of items) {
      const state = Number(shape.dataset.steps[slider.value]);
      if (radius) {
        shape.style.display = state ? "" : "none";
      } else {
        shape.setAttribute("stroke", looks[state][0]);
        shape.setAttribute("stroke-width", looks[state][1]);
        shape.setAttribute("stroke-dasharray", state === looks.length - 1 ? "2 5" : "none");
      }
    }
  };
  slider.oninput = showStep;
  showStep();
}

document.querySelectorAll("table").forEach(sortable);
document.querySelectorAll(".grid").forEach(explorable);
