// What the reports and the web page share. Users' text only ever goes into a page as a text node.
"use strict";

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

let units; // those that are shown, by the kind of quantity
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
