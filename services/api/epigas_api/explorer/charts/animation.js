// The first run's agents, frame by frame.

import { button, el, heading, hint } from "../dom.js";
import { colourOf } from "./plots.js";
import { number } from "../words.js";

const SIDE = 840;

export function animation(frames, title) {
  const canvas = el("canvas", { width: SIDE, height: SIDE, role: "img", ariaLabel: "The agents of one run" });
  const slider = el("input", { type: "range", max: frames.length - 1, value: 0, ariaLabel: "Frame", oninput: draw });
  const caption = el("span");
  let playing = !matchMedia("(prefers-reduced-motion: reduce)").matches;
  const toggle = button(playing ? "Pause" : "Play", () => (toggle.textContent = (playing = !playing) ? "Pause" : "Play"));

  function draw() {
    const { time, x, y, state } = frames[slider.valueAsNumber];
    const pen = canvas.getContext("2d");
    pen.clearRect(0, 0, SIDE, SIDE);
    state.forEach((own, agent) => {
      pen.beginPath();
      pen.arc(x[agent] * SIDE, y[agent] * SIDE, own === 1 ? 9 : 5, 0, 2 * Math.PI);
      pen.fillStyle = pen.strokeStyle = colourOf("SIR"[own]);
      own === 2 ? pen.stroke() : pen.fill();
    });
    caption.textContent = `Day ${number(Math.round(time))}: ${state.filter((own) => own === 1).length} ill`;
  }

  const timer = setInterval(() => {
    if (!canvas.isConnected) clearInterval(timer);
    if (!playing) return;
    slider.value = (slider.valueAsNumber + 1) % frames.length;
    draw();
  }, 120);
  draw();
  const screen = [el("div", { className: "toolbar" }, heading(title)), canvas, el("p", { className: "buttons film" }, toggle, slider, caption)];
  return { screen, key: hint("Small dots are susceptible, large ones infectious, and rings removed.") };
}
