// What the page's forms and buttons share: errors, waiting, and files that come and go.

const data = JSON.parse(byId("data").textContent);
const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

/** Show an error beside its field if that is on the page, and else at the top. */
function showError(message, field = "") {
  for (const input of all("[aria-invalid]")) {
    input.removeAttribute("aria-invalid");
    input.removeAttribute("aria-errormessage");
  }
  const [error, forms] = [byId("error"), [...all("form")].filter((form) => form.offsetParent)];
  const inputs = field ? forms.flatMap((form) => [...form.elements]) : [];
  const input = inputs.find((each) => each.name === field && !each.closest("[hidden]"));
  error.textContent = message && `Error: ${message}`;
  error.hidden = !message;
  (input?.closest("label") ?? document.querySelector("header")).after(error);
  if (input) {
    input.closest("details")?.setAttribute("open", "");
    input.setAttribute("aria-invalid", "true");
    input.setAttribute("aria-errormessage", "error");
    input.focus();
  }
  if (message) error.scrollIntoView({ block: "nearest" });
}

function refused(error) {
  if (!(error instanceof Refusal)) throw error;
  if (error.status === 401 && (api.token || "needsToken" in document.body.dataset)) {
    askForToken(api.token ? "That is not this server's token." : "");
  } else showError(error.message, error.field);
}

/** Run the action for a button or a form, once at a time, and show what it is refused for. */
function whenUsed(node, action) {
  const isForm = node.tagName === "FORM";
  node.addEventListener(isForm ? "submit" : "click", async (event) => {
    event.preventDefault();
    if (node.ariaBusy === "true") return;
    node.ariaBusy = "true";
    showError("");
    try {
      await action(node);
    } catch (error) {
      refused(error);
    } finally {
      node.ariaBusy = "false";
    }
  });
  return node;
}

const button = (label, action, more = {}) =>
  whenUsed(html("button", { type: "button", ...more }, label), action);

/** Add the form's fields that are filled in, or those of them that are `wanted`. */
function withFilledFields(given, form, wanted = () => true) {
  const filled = [...new FormData(form)].filter(
    ([name, value]) => wanted(name) && (value instanceof File ? value.name : value.trim()),
  );
  for (const [name] of filled) given.delete(name);
  for (const [name, value] of filled) given.append(name, value);
  return given;
}

function save(blob, download) {
  const href = URL.createObjectURL(blob);
  html("a", { href, download }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

function fieldForDropped(form, file) {
  if (form.id === "readings") return form.readings;
  if (/\.toml$/i.test(file.name)) return form.study;
  if (/\.inp$/i.test(file.name) || !form.network.files.length) return form.network;
  if (form.kind.value === "calibrate") return form.readings;
  return /hydr/i.test(file.name) ? form.hydrants : null;
}

/** A file may be dropped anywhere: the browser would otherwise leave the page to show it. */
function takeDropped(files) {
  const form = ["new", "readings"].map(byId).find((each) => each.offsetParent);
  const lists = new Map();
  const isNetwork = (file) => /\.inp$/i.test(file.name);
  for (const file of form ? [...files].sort((a, b) => isNetwork(b) - isNetwork(a)) : []) {
    const input = fieldForDropped(form, file);
    if (!input || input.closest("[hidden]")) {
      showError(`${file.name} was not taken. Put it into its own field, under More options.`);
      continue;
    }
    if (!lists.has(input) || !input.multiple) lists.set(input, new DataTransfer());
    lists.get(input).items.add(file);
    input.files = lists.get(input).files;
    input.closest("details")?.setAttribute("open", "");
  }
  for (const input of lists.keys()) input.dispatchEvent(new Event("change", { bubbles: true }));
}

for (const name of ["dragover", "dragleave", "drop"]) {
  document.addEventListener(name, (event) => {
    const onOwnField = event.target.matches?.("input[type=file]");
    document.body.classList.toggle("dragging", name === "dragover" && !onOwnField);
    if (onOwnField || !event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    if (name === "drop") takeDropped(event.dataTransfer.files);
  });
}
