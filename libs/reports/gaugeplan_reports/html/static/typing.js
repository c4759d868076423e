// Readings that are typed into the crew's pages: kept in the browser, and saved as the field sheet.

const MOST_ROWS_IN_ONE_COLUMN = 14;
const KEPT_AS = `gaugeplan ${data.campaign} `;
const FIELDS = [...all(".sheet [data-field]")];
const keyOf = (load, field, site) => JSON.stringify([load ?? "", field, site ?? ""]);
const keyOfField = (input) =>
  keyOf(input.closest(".sheet").dataset.load, input.dataset.field, input.dataset.site);
const fieldsByKey = new Map(FIELDS.map((input) => [keyOfField(input), input]));

/** Each entry has the `text` as it was typed, and the `system` of units that was shown then. */
const typed = new Map();
let isAtRisk = false; // something typed is neither kept by the browser nor saved

/** Size the tables of readings, so that each test prints on one page. */
function fitSheets(instrumentCount) {
  const rows = instrumentCount + Math.max(0, ...data.visits.map((visit) => visit.gauges.length));
  document.body.style.setProperty("--rows", rows);
  document.body.classList.toggle("many-instruments", rows > MOST_ROWS_IN_ONE_COLUMN);
}

/** A browser may refuse its storage, as it does to a report that a server shows in a sandbox. */
function withStorage(use) {
  try {
    use(window.localStorage);
    return true;
  } catch {
    byId("not-kept").hidden = false;
    return false;
  }
}

/** Return the number, or NaN. A comma is a decimal one, but 1,250 could be read in two ways. */
function parsed(text) {
  const plain = text.replace("−", "-");
  if (/^[+-]?[1-9]\d{0,2},\d{3}$/.test(plain)) return NaN;
  return /^[+-]?(\d+[.,]?\d*|[.,]\d+)$/.test(plain) ? Number(plain.replace(",", ".")) : NaN;
}

function check(input) {
  const text = input.value.trim();
  const isWrong = input.dataset.kind && text && Number.isNaN(parsed(text));
  input.setCustomValidity(isWrong ? "Type a number such as 1250 or 1.25, or leave it empty." : "");
  input.classList.toggle("typed", Boolean(text));
}

/** Fill the fields in the chosen units, each time from what was typed, so no rounding adds up. */
function showTyped() {
  for (const [key, input] of fieldsByKey) {
    const { text = "", system } = typed.get(key) ?? {};
    const { kind } = input.dataset;
    const factor = kind && data.units[system] ? data.units[system][kind].size / units[kind].size : 1;
    const converted = Number((parsed(text) * factor).toPrecision(6));
    input.value = factor === 1 || Number.isNaN(converted) ? text : converted;
    check(input);
  }
}

function keep(input) {
  const [key, entry] = [keyOfField(input), { text: input.value.trim(), system: chosen("units") }];
  typed.set(key, entry);
  check(input);
  isAtRisk = !withStorage((storage) => storage.setItem(KEPT_AS + key, JSON.stringify(entry)));
}

/** Restore what was typed, and with it the choices of these controls, which it was typed under. */
function startTyping(...selects) {
  const keepChoices = () => {
    const choices = JSON.stringify([chosen("units"), ...selects.map((select) => select.value)]);
    if (typed.size) withStorage((storage) => storage.setItem(`${KEPT_AS}choices`, choices));
  };
  let choices = [];
  withStorage((storage) => {
    for (const key of fieldsByKey.keys()) {
      const entry = JSON.parse(storage.getItem(KEPT_AS + key));
      if (entry) typed.set(key, entry);
    }
    choices = JSON.parse(storage.getItem(`${KEPT_AS}choices`)) ?? [];
  });
  const [system, ...values] = choices;
  values.forEach((value, index) => {
    if (![...selects[index].options].some((option) => option.value === value)) return;
    selects[index].value = value;
    selects[index].dispatchEvent(new Event("change"));
  });
  [...all("[name=units]")].find((input) => input.value === system)?.click();
  showTyped();
  onChoice("units", showTyped);
  onChoice("units", keepChoices);
  for (const select of selects) select.addEventListener("change", keepChoices);
  document.addEventListener("input", ({ target }) => {
    if (!target.dataset.field) return;
    keep(target);
    keepChoices();
  });
}

/** As csv_text.py: a spreadsheet must not run an id or a note such as `=1+1`. */
function csvCell(cell) {
  const text = /^(?![+-]?[\d.]+$)[=+\-@\t\r]/.test(cell) ? `'${cell}` : String(cell);
  return /[",\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

function saveCsv(download, rows) {
  // Excel reads UTF-8 only after a byte-order mark.
  const text = `\ufeff${rows.map((row) => `${row.map(csvCell).join(",")}\r\n`).join("")}`;
  html("a", { href: URL.createObjectURL(new Blob([text], { type: "text/csv" })), download }).click();
}

/** Return a field's text, with a decimal point if it is a number. */
function written(load, field, site) {
  const input = fieldsByKey.get(keyOf(load, field, site));
  const text = input?.value.trim() ?? "";
  return input?.dataset.kind && !Number.isNaN(parsed(text)) ? parsed(text) : text;
}

/** Return the `time` and `until` of a load. A test that ends before it starts has passed midnight. */
function timesOf(load) {
  const [date, time, until] = ["date", "time", "until"].map((field) => written(load, field));
  if (!date) return { time, until };
  const next = new Date(Date.parse(date) + 86_400_000);
  const endDate = until < time && !Number.isNaN(+next) ? next.toISOString().slice(0, 10) : date;
  return { time: time && `${date} ${time}`, until: until && `${endDate} ${until}` };
}

/** Say whether these fields can be saved. If not, lead to the first that cannot. */
function areSound(inputs) {
  for (const input of inputs.filter((each) => each.dataset.field === "time")) {
    const { load } = input.closest(".sheet").dataset;
    const isMissing = !input.value && (written(load, "date") || written(load, "until"));
    input.setCustomValidity(isMissing ? "Give this time too, or clear the date and the end." : "");
  }
  const wrong = inputs.find((input) => !input.validity.valid);
  if (wrong) {
    wrong.closest("[hidden]")?.removeAttribute("hidden");
    wrong.focus();
    wrong.reportValidity();
  }
  return !wrong;
}

/** A reading that was typed is saved even if its logger is not among those now `held`. */
function saveFieldSheet(held = []) {
  if (!areSound([...all(".sheet[data-load] [data-field]")])) return;
  const rows = data.visits.flatMap((visit, index) => {
    const load = String(index);
    return visit.rows
      .map((row) => ({ ...row, value: written(load, row.quantity, row.site) }))
      .filter((row) => row.instrument === null || held.includes(row.instrument) || row.value !== "")
      .map(({ site, quantity, kind, value, predicted }, place) => {
        const unit = units[kind];
        const isNumber = typeof predicted === "number";
        return {
          load: visit.load,
          site: (quantity === "hydrant flow" && written(load, "opened", site)) || site,
          quantity,
          value,
          unit: unit?.name.replace("³", "3"),
          predicted: isNumber ? Number((predicted / unit.size).toFixed(unit.digits + 2)) : predicted,
          ...(place ? {} : timesOf(load)),
        };
      });
  });
  const cells = rows.map((row) => data.columns.map((name) => row[name] ?? ""));
  saveCsv("field-sheet.csv", [data.columns, ...cells]);
  isAtRisk = false;
}

byId("save-loggers")?.addEventListener("click", () => {
  if (!areSound([...all("#installation [data-field]")])) return;
  const rows = [...all("#installation tbody tr")]
    .filter((row) => !row.hidden || row.querySelector(".typed"))
    .map((row) => {
      const { site } = row.querySelector("input").dataset;
      const [serial, height, clock] = ["serial", "height", "clock"].map((f) => written("", f, site));
      return [site, serial, height, units.length.name, clock];
    });
  saveCsv("loggers.csv", [["site", "serial", "height", "unit", "clock"], ...rows]);
});

byId("clear-typed").addEventListener("click", () => {
  if (!confirm("Clear every reading that was typed into these pages?")) return;
  withStorage((storage) => {
    for (const key of [...fieldsByKey.keys(), "choices"]) storage.removeItem(KEPT_AS + key);
  });
  typed.clear();
  isAtRisk = false;
  showTyped();
});

window.addEventListener("beforeunload", (event) => isAtRisk && event.preventDefault());

// A phone's print dialog does not block, so the choice stays until the next Print.
byId("print-crew").addEventListener("click", () => {
  document.body.classList.add("crew-only");
  window.print();
});
byId("print").addEventListener("click", () => document.body.classList.remove("crew-only"), true);
