// Runs before the page is drawn, so that a tab that is pressed before the other scripts arrive is not lost.
// main.js opens the tab that is noted here.

addEventListener("click", (event) => {
  window.pressedView = event.target.dataset?.view ?? window.pressedView;
});
