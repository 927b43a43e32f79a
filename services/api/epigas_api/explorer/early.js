// Runs before the page is drawn, so that a tab that is pressed before the other scripts arrive is not lost.
addEventListener("click", (event) => (window.pressedView = event.target.dataset?.view ?? window.pressedView));
