// Files on their way into a job: dropped and sent in pieces, or chosen where they lie.

import { $, ask, element, note, setup, sizeText } from "./common.js";

// Each file with its path below what was dropped. The browser tells of the entries only during the event.
export async function droppedFiles(transfer) {
  const items = [...transfer.items].filter((item) => item.kind === "file");
  const entries = items.map((item) => item.webkitGetAsEntry() ?? item.getAsFile());
  return (await Promise.all(entries.map(filesIn))).flat();
}

async function filesIn(entry) {
  if (entry.name.startsWith(".")) return [];
  if (entry instanceof File) return [{ name: entry.name, file: entry }];
  if (entry.isFile) return [{ name: entry.fullPath, file: await new Promise((...ends) => entry.file(...ends)) }];
  const reader = entry.createReader();
  const found = [];
  for (;;) {
    const batch = await new Promise((...ends) => reader.readEntries(...ends));
    if (!batch.length) return found;
    found.push(...(await Promise.all(batch.map(filesIn))).flat());
  }
}

// `report` gets words and the share that is done, and returns false to stop. Gives the names that were stored.
export async function upload(id, files, report) {
  const total = files.reduce((sum, { file }) => sum + file.size, 0);
  const stored = [];
  let sent = 0;
  for (const { name, file } of files) {
    for (let offset = 0; offset === 0 || offset < file.size; offset += setup.piece_bytes) {
      if (!report(`Copying ${file.name}: ${sizeText(sent)} of ${sizeText(total)}`, sent / (total || 1))) return stored;
      const piece = file.slice(offset, offset + setup.piece_bytes);
      const answer = await ask("PUT", `jobs/${id}/upload`, { name, size: file.size, offset }, piece);
      if (answer.name) stored.push(answer.name);
      sent += piece.size;
    }
  }
  return stored;
}

// A browser never tells a page where a folder lies, so the server lists them. Gives the path, or null.
export async function chooseFolder(title) {
  const dialog = $("#chooser");
  let shown = null;

  async function open(path) {
    try {
      shown = await ask("GET", "folder", { path });
    } catch (error) {
      $("#entries").replaceChildren(element("li", { class: "failed" }, error.message));
      return false;
    }
    const unlisted = shown.file_count - shown.files.length;
    const link = ({ name, path }) => element("button", { class: "quiet", onclick: () => open(path) }, `${name}/`);
    const files = [...shown.files, ...(unlisted ? [`and ${unlisted} more files`] : [])];
    const entries = [...shown.folders.map(link), ...files.map(note)];
    $("#entries").replaceChildren(...entries.map((entry) => element("li", {}, entry)));
    $("#path").value = shown.path;
    $("#path").focus();
    return true;
  }

  $("#chooser-title").textContent = title;
  $("#up").onclick = () => open(shown?.parent ?? "");
  $("#go").onsubmit = (event) => {
    event.preventDefault();
    open($("#path").value);
  };
  $("#choose").onclick = async (event) => {
    event.preventDefault();
    if (await open($("#path").value)) dialog.close("chosen");
  };
  await open($("#path").value);
  dialog.returnValue = "";
  dialog.showModal();
  await new Promise((closed) => (dialog.onclose = closed));
  return dialog.returnValue ? shown.path : null;
}
