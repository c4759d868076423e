// What all reports share. Users' text only ever goes into the page as a text node.
"use strict";

const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const all = (selector) => document.querySelectorAll(selector);

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}
const html = (tag, attributes, ...children) =>
  filled(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const chosen = (name) => document.querySelector(`[name=${name}]:checked`)?.value;
function onChoice(name, listener) {
  for (const input of all(`[name=${name}]`)) input.addEventListener("change", listener);
}

let units = data.units[0];
const formats = [];

/** Return a value in metres or L/s as a number of the chosen unit. */
function number(kind, value, finer = 0) {
  const digits = units[kind].digits + finer;
  formats[digits] ??= new Intl.NumberFormat("en", {
    minimumFractionDigits: digits,
    maximumFractionDigits: digits,
  });
  const rounded = Number((value / units[kind].size).toFixed(digits)) + 0; // never −0
  return formats[digits].format(rounded).replace("-", "−");
}
const quantity = (kind, value, finer) => `${number(kind, value, finer)} ${units[kind].name}`;

onChoice("units", () => {
  units = data.units[chosen("units")];
  for (const node of all("data")) {
    node.textContent = number(node.className, Number(node.value), Number(node.dataset.finer ?? 0));
  }
  for (const node of all("[data-unit]")) node.textContent = units[node.dataset.unit].name;
  for (const node of all("[data-system]")) {
    node.toggleAttribute("hidden", node.dataset.system !== chosen("units"));
  }
});

byId("print").addEventListener("click", () => window.print());

// Not a link: inside the gateway's frame, a link to "#warnings" would lead to the gateway.
for (const button of all("[data-jump]")) {
  button.addEventListener("click", () => {
    const target = byId(button.dataset.jump);
    target.tabIndex = -1;
    target.focus();
  });
}
