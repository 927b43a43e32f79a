// The agents of one run, played frame by frame on a canvas.
//
// A frame has its `time`, and for each agent its `x` and `y` in the unit square and its `state`.

import { button, el, heading, hint } from "../dom.js";
import { formatNumber } from "../words.js";
import { colourOf } from "./colours.js";

const CANVAS_SIDE_PX = 840; // twice its size on the page, so that it is sharp on a dense screen
const FRAME_MS = 120;

// How an agent is drawn, by its state. Size and fill tell the states apart without colour.
const AGENT_STYLES = [
  { compartment: "S", radius: 5, filled: true },
  { compartment: "I", radius: 9, filled: true },
  { compartment: "R", radius: 5, filled: false },
];
const INFECTIOUS = 1;

function drawAgents(canvas, frame) {
  const context = canvas.getContext("2d");
  context.clearRect(0, 0, CANVAS_SIDE_PX, CANVAS_SIDE_PX);
  for (const [agent, state] of frame.state.entries()) {
    const { compartment, radius, filled } = AGENT_STYLES[state];
    context.beginPath();
    context.arc(frame.x[agent] * CANVAS_SIDE_PX, frame.y[agent] * CANVAS_SIDE_PX, radius, 0, 2 * Math.PI);
    context.fillStyle = colourOf(compartment);
    context.strokeStyle = colourOf(compartment);
    if (filled) context.fill();
    else context.stroke();
  }
}

// A player for these frames: its `elements`, and a `legend` to put near them. It plays in a loop until it leaves the
// page, and starts paused for a user who prefers less motion.
export function animation(frames, title) {
  let isPlaying = !matchMedia("(prefers-reduced-motion: reduce)").matches;
  const canvas = el("canvas", {
    width: CANVAS_SIDE_PX,
    height: CANVAS_SIDE_PX,
    role: "img",
    ariaLabel: "The agents of one run",
  });
  const slider = el("input", { type: "range", max: frames.length - 1, value: 0, ariaLabel: "Frame", oninput: draw });
  const caption = el("span");
  const playButton = button(playButtonText(), togglePlaying);

  function playButtonText() {
    return isPlaying ? "Pause" : "Play";
  }

  function togglePlaying() {
    isPlaying = !isPlaying;
    playButton.textContent = playButtonText();
  }

  function draw() {
    const frame = frames[slider.valueAsNumber];
    drawAgents(canvas, frame);
    const infectious = frame.state.filter((state) => state === INFECTIOUS).length;
    caption.textContent = `Day ${formatNumber(Math.round(frame.time))}: ${infectious} ill`;
  }

  const timer = setInterval(() => {
    if (!canvas.isConnected) clearInterval(timer);
    if (!isPlaying) return;
    slider.value = (slider.valueAsNumber + 1) % frames.length;
    draw();
  }, FRAME_MS);
  draw();

  return {
    elements: [
      el("div", { className: "toolbar" }, heading(title)),
      canvas,
      el("p", { className: "buttons film" }, playButton, slider, caption),
    ],
    legend: hint("Small dots are susceptible, large ones infectious, and rings removed."),
  };
}
