// Users' text reaches the page through textContent alone.
"use strict";

function element(tag, text, ...children) {
  const made = document.createElement(tag);
  if (text) made.textContent = text;
  made.append(...children);
  return made;
}

function makeSortable(section) {
  const body = section.querySelector("tbody");
  const headers = [...section.querySelectorAll("th")];
  const words = new Intl.Collator(undefined, { numeric: true });
  const number = (text) => Number(text.replaceAll(",", "").replace("inf", "Infinity") || -Infinity);
  headers.forEach((header, column) => {
    const button = element("button", header.textContent);
    header.replaceChildren(button);
    header.addEventListener("click", () => {
      const sign = header.ariaSort === "ascending" ? -1 : 1;
      headers.forEach((other) => other.removeAttribute("aria-sort"));
      header.ariaSort = sign > 0 ? "ascending" : "descending";
      const order = header.classList.contains("number")
        ? (one, other) => number(one) - number(other) || 0
        : words.compare;
      const cell = (row) => row.cells[column].textContent;
      body.append(...[...body.rows].sort((one, other) => sign * order(cell(one), cell(other))));
    });
  });
  const filter = Object.assign(element("input"), { type: "search", placeholder: "Filter" });
  filter.ariaLabel = `Filter ${section.querySelector("h2").textContent}`;
  filter.addEventListener("input", () => {
    const wanted = filter.value.toLowerCase().split(/\s+/);
    for (const row of body.rows) {
      const text = [...row.cells].map((cell) => cell.textContent.toLowerCase()).join(" ");
      row.hidden = !wanted.every((word) => text.includes(word));
    }
  });
  section.prepend(filter);
}

function factTable(facts) {
  const rows = facts.filter(([, text]) => text !== "").map(([name, text]) => {
    const value = Object.assign(element("td", text), { className: "number" });
    return element("tr", "", element("td", name), value);
  });
  return element("table", "", ...rows);
}

function showMap(scene, widest) {
  document.body.classList.add("with-map");
  const map = L.map("map", {
    crs: scene.is_geographic ? L.CRS.EPSG3857 : L.CRS.Simple,
    minZoom: scene.is_geographic ? 1 : -4,
    maxZoom: scene.is_geographic ? 19 : 8,
    zoomSnap: 0.1,
    fadeAnimation: false,
    renderer: L.canvas({ tolerance: 3 }),
  });
  // Longitudes are kept near the first, so that a map across the antimeridian stays whole.
  const first = scene.points.find((line) => line.length)?.[0] ?? 0;
  const place = (x, y) => [y, scene.is_geographic ? x + 360 * Math.round((first - x) / 360) : x];
  const courses = scene.points.map((flat) =>
    Array.from({ length: flat.length / 2 }, (_, at) => place(flat[2 * at], flat[2 * at + 1])));
  const places = [...courses.flat(), ...scene.marks.map((mark) => place(...mark.at))];
  map.fitBounds(places.length ? places : [[0, 0]], { padding: [24, 24], maxZoom: 16 });
  map.attributionControl.setPrefix("Leaflet");
  if (scene.is_geographic) L.control.scale({ imperial: false }).addTo(map);

  // Each direction of a road lies on its right.
  const Road = L.Polyline.extend({
    _project() {
      L.Polyline.prototype._project.call(this);
      this._rings = this._rings.map((ring) => ring.map((point, at) => {
        const step = ring[Math.min(at + 1, ring.length - 1)].subtract(ring[Math.max(at - 1, 0)]);
        const shift = this.options.weight / 2 / (Math.hypot(step.x, step.y) || 1);
        return L.point(point.x - step.y * shift, point.y + step.x * shift);
      }));
    },
  });
  const road = (line, color, share, more) =>
    new Road(courses[line], { color, weight: 0.7 + widest * share, line, smoothFactor: 0.5, ...more });
  const docked = { autoPan: false, maxWidth: 260 };
  const lines = L.featureGroup().addTo(map);
  const feeding = L.featureGroup().addTo(map);
  lines.on("click", ({ layer, latlng }) => {
    const line = layer.options.line;
    const facts = Object.entries(scene.facts).map(([name, texts]) => [name, texts[line]]);
    const content = element("div", "", element("h3", scene.names[line]), factTable(facts));
    map.openPopup(content, latlng, docked);
    feeding.addLayer(road(line, "#f07d00", 0.25 + scene.widths[line], { interactive: false }));
  });
  // A pop-up stands in a corner, and the map moves if that would hide what was clicked.
  map.on("popupopen", ({ popup }) => {
    map.getContainer().append(popup.getElement());
    const [frame, box] = [map.getContainer(), popup.getElement()].map((e) => e.getBoundingClientRect());
    const at = map.latLngToContainerPoint(popup.getLatLng()).add([frame.left, frame.top]);
    if (at.x < box.left - 20 || at.y < box.top - 20 || at.y > box.bottom + 20) return;
    map.panBy(box.top - frame.top > 60 ? [0, at.y - box.top + 60] : [at.x - box.left + 60, 0]);
  });
  map.on("popupclose", () => feeding.clearLayers());

  function showView(view) {
    const faint = view.labels.length - 1;
    const share = (line) => (view.grade[line] === faint ? 0.04 : scene.widths[line]);
    const shown = [...view.grade.keys()].filter((at) => view.grade[at] >= 0 && courses[at].length);
    lines.clearLayers();
    for (const line of shown.sort((one, other) => share(one) - share(other))) {
      lines.addLayer(road(line, view.colours[view.grade[line]], share(line)));
    }
    feeding.bringToFront();
    const entries = [...new Set(shown.map((line) => view.grade[line]))].sort().map((grade) => {
      const swatch = Object.assign(element("span"), { className: "line" });
      swatch.style.background = view.colours[grade];
      return element("li", "", swatch, view.labels[grade]);
    });
    const title = element("li", "", element("strong", view.title));
    document.getElementById("key").replaceChildren(title, ...entries);
  }

  function popup(mark) {
    const content = element("div", "", element("h3", mark.title), factTable(Object.entries(mark.facts)));
    const main = [...mark.feeders].sort((one, other) => other[1] - one[1]).slice(0, 3);
    if (main.length) {
      const round = (flow) => flow.toLocaleString("en", { maximumSignificantDigits: 3 });
      content.append(element("p", "", element("strong", "Fed by"), " the orange lines. The busiest:"));
      content.append(factTable(main.map(([line, flow]) => [scene.names[line], round(flow)])));
    }
    return content;
  }

  function showFeeders(mark) {
    const ring = { radius: mark.radius + 5, color: "#1f2933", fill: false, interactive: false };
    feeding.addLayer(L.circleMarker(place(...mark.at), { ...ring, weight: 2, renderer }));
    const most = Math.max(...mark.feeders.map(([, flow]) => flow));
    for (const [line, flow] of mark.feeders) {
      feeding.addLayer(road(line, "#f07d00", 0.25 + flow / most, { interactive: false }));
    }
  }

  map.createPane("marks").style.zIndex = 450;
  const renderer = L.svg({ pane: "marks" });
  const discs = new Map(scene.marks.map((mark) => {
    const look = { radius: mark.radius, fillColor: mark.colour, fillOpacity: 1, color: mark.ring };
    const disc = L.circleMarker(place(...mark.at), { ...look, weight: 1.5, renderer }).addTo(map);
    disc.getElement().ariaLabel = mark.title;
    disc.bindPopup(() => popup(mark), docked).on("popupopen", () => showFeeders(mark));
    if (mark.label) {
      const offset = [0, -mark.radius + 5];
      const label = element("span", mark.label.length > 20 ? `${mark.label.slice(0, 19)}…` : mark.label);
      disc.bindTooltip(label, { permanent: true, direction: "top", className: "label", offset });
    }
    return [mark.title, disc];
  }));
  for (const row of document.querySelectorAll("tr[data-mark]")) {
    row.addEventListener("click", () => {
      document.getElementById("map-card").scrollIntoView({ block: "nearest" });
      discs.get(row.dataset.mark)?.openPopup();
    });
  }

  function control(type, text, checked, onChange) {
    const input = Object.assign(element("input"), { type, checked, name: type });
    input.addEventListener("change", () => onChange(input.checked));
    return document.getElementById("controls").appendChild(element("label", "", input, text));
  }
  scene.views.forEach((view, at) => control("radio", view.name, at === 0, () => showView(view)));
  if (scene.is_geographic) {
    const attribution = "© OpenStreetMap contributors";
    const address = "https://tile.openstreetmap.org/{z}/{x}/{y}.png";
    const tiles = L.tileLayer(address, { attribution, opacity: 0.5, maxZoom: 19 });
    const toggle = (isOn) => (isOn ? tiles.addTo(map) : tiles.remove());
    control("checkbox", "Base map, from openstreetmap.org", false, toggle).className = "tiles";
  }
  showView(scene.views[0]);
}

document.querySelectorAll(".table").forEach(makeSortable);
const stored = document.getElementById("scene");
if (stored) showMap(JSON.parse(stored.textContent), Number(document.currentScript.dataset.widest));
