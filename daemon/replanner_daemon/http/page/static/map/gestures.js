// Mouse, touch and keyboard on the map.

const SLOP_PX = 5;
const KEY_STEPS = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };
const KEY_ZOOMS = { "+": 2, "=": 2, "-": 0.5 };

/** `onClick` gets a pixel and whether a finger made it; `onHover` gets a pixel, or null. */
export function watchGestures(surface, camera, { onClick, onHover }) {
  const pointers = new Map();
  let travelled = 0;
  const pixel = (event) => [event.offsetX, event.offsetY];

  surface.addEventListener("pointerdown", (event) => {
    if (event.button !== 0) return;
    surface.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, pixel(event));
    travelled = pointers.size > 1 ? Infinity : 0;
  });

  surface.addEventListener("pointermove", (event) => {
    if (!pointers.has(event.pointerId)) return onHover(pixel(event));
    const before = grip(pointers);
    pointers.set(event.pointerId, pixel(event));
    const after = grip(pointers);
    travelled += Math.hypot(after.left - before.left, after.top - before.top);
    if (travelled < SLOP_PX) return;
    surface.classList.add("dragging");
    camera.panBy(after.left - before.left, after.top - before.top);
    if (before.span && after.span) {
      camera.jumpTo(camera.zoomed(after.span / before.span, after.left, after.top));
    }
  });

  for (const type of ["pointerup", "pointercancel"]) {
    surface.addEventListener(type, (event) => {
      if (!pointers.delete(event.pointerId)) return;
      surface.classList.remove("dragging");
      if (type === "pointercancel") travelled = Infinity;
    });
  }

  surface.addEventListener("click", (event) => {
    if (travelled < SLOP_PX) onClick(pixel(event), event.pointerType === "touch");
  });
  surface.addEventListener("pointerleave", () => onHover(null));

  surface.addEventListener(
    "wheel",
    (event) => {
      event.preventDefault();
      const pixels = event.deltaY * (event.deltaMode ? 30 : 1) * (event.ctrlKey ? 4 : 1);
      const factor = 2 ** (-Math.min(Math.max(pixels, -240), 240) / 240);
      camera.flyTo(camera.zoomed(factor, ...pixel(event)), 160);
    },
    { passive: false },
  );

  surface.parentElement.addEventListener("keydown", (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (event.key in KEY_STEPS) camera.panBy(...KEY_STEPS[event.key].map((step) => 80 * step));
    else if (event.key in KEY_ZOOMS) camera.flyTo(camera.zoomed(KEY_ZOOMS[event.key]), 250);
  });
}

function grip(pointers) {
  const [a, b = a] = pointers.values();
  return { left: (a[0] + b[0]) / 2, top: (a[1] + b[1]) / 2, span: Math.hypot(a[0] - b[0], a[1] - b[1]) };
}
