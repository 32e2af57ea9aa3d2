for (const frame of document.querySelectorAll(".slider .frame")) {
  const range = frame.querySelector("input");
  range.oninput = () => {
    frame.style.setProperty("--split", `${range.value}%`);
    range.setAttribute("aria-valuetext", `${range.value}% before`);
  };
  // On some phones a range can be dragged by its thumb only, so the whole picture takes the pointer.
  frame.onpointerdown = frame.onpointermove = ({ buttons, clientX }) => {
    if (buttons !== 1) return;
    const { left, width } = frame.getBoundingClientRect();
    range.value = (100 * (clientX - left)) / width;
    range.oninput();
  };
  range.oninput();
}
