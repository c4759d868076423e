// What all reports share.

const data = JSON.parse(byId("data").textContent);
[units] = data.units;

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
