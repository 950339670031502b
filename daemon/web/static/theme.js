// Light or dark: as the system prefers, until the user chooses.

const CHOICE = "temcal.theme";
const root = document.documentElement;
const prefersDark = matchMedia("(prefers-color-scheme: dark)");

export const colour = (name) => getComputedStyle(root).getPropertyValue(`--${name}`).trim();

export function faded(name, opacity) {
  const [red, green, blue] = colour(name)
    .match(/\w\w/g)
    .map((pair) => parseInt(pair, 16));
  return `rgba(${red},${green},${blue},${opacity})`;
}

export function followTheme(button, onChange) {
  const preferred = () => (prefersDark.matches ? "dark" : "light");
  const other = () => (root.dataset.theme === "dark" ? "light" : "dark");
  const apply = () => {
    root.dataset.theme = localStorage.getItem(CHOICE) ?? preferred();
    button.textContent = other() === "dark" ? "Dark" : "Light";
    button.ariaLabel = `Use the ${other()} theme`;
    onChange();
  };
  button.onclick = () => {
    if (other() === preferred()) localStorage.removeItem(CHOICE);
    else localStorage.setItem(CHOICE, other());
    apply();
  };
  prefersDark.onchange = apply;
  apply();
}
