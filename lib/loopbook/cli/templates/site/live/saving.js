// The reader's files in the live book: a download that holds all the answers, and a saved copy that has grown old.
const codeCells = notebook => (notebook.content?.widgets ?? []).filter(cell => cell.model?.type == "code");
const isRunning = cell => cell.model.executionState == "running";
// A cell is dirty if it has been edited since it ran.
const hasNotRun = ({model}) => (!model.executionCount || model.isDirty) && model.sharedModel.getSource().trim();
const hasError = cell => cell.model.outputs.toJSON().some(output => output.output_type == "error");

// JupyterLab cuts a message after 140 characters.
function notify(message, type, options = {}) {
  return jupyterapp.commands.execute("apputils:notify", {message, type, options: {autoClose: false, ...options}});
}

// Answers are graded from the cells' outputs, so a file that is saved too early earns nothing.
async function waitForCells(notebook) {
  const isBusy = () => !notebook.isDisposed && !failureOf(notebook) && codeCells(notebook).some(isRunning);
  if (!isBusy()) return;
  let isWaiting = true;
  const actions = [button("Download now", () => { isWaiting = false; })];
  const id = await notify("Cells are still running. The download starts when they have finished.", "info", {actions});
  while (isWaiting && isBusy()) await new Promise(resume => setTimeout(resume, 200));
  jupyterapp.commands.execute("apputils:dismiss-notification", {id});
}

// Return why the file may lack answers, and the cure, or nothing.
function doubtAbout(notebook) {
  const cells = codeCells(notebook), count = cells.filter(hasNotRun).length;
  const failed = cells.find(cell => hasError(cell) && !hasNotRun(cell));
  if (failed) {
    const number = failed.model.executionCount;
    return `Cell [${number}] ends in an error, so the file may lack answers. Mend it, run all cells, and download again.`;
  }
  const which = count == 1 ? "1 cell has not run as it stands" : `${count} cells have not run as they stand`;
  return count ? `${which}, so the file may lack answers. Choose Run ▸ Run All Cells, and download again.` : "";
}

let lastWarning;

async function saveAndDownload(widget) {
  if (lastWarning) jupyterapp.commands.execute("apputils:dismiss-notification", {id: lastWarning});
  await waitForCells(widget);
  if (widget.isDisposed) return;
  const {context} = widget, doubt = doubtAbout(widget);
  await context.save();
  // JupyterLab's own link would leave the file without a name.
  const link = document.createElement("a");
  link.href = await jupyterapp.serviceManager.contents.getDownloadUrl(context.path);
  link.download = context.path.split("/").pop();
  link.click();
  lastWarning = doubt && await notify(doubt, "warning");
}

// A notice's button can only run a command.
const button = (label, act) => ({label, commandId: "loopbook:act", args: {act}, displayType: "accent"});

function addFileCommands(app) {
  app.commands.addCommand("loopbook:act", {execute: ({act}) => act()});
  app.commands.addCommand("loopbook:download", {
    label: "Save and Download",
    isEnabled: () => Boolean(app.shell.currentWidget?.context),
    execute: () => saveAndDownload(app.shell.currentWidget),
  });
  app.commands.commandExecuted.connect((_, {id}) => {
    const isAhead = widget => widget.context?.model.dirty || codeCells(widget).some(isRunning);
    if (id.match(/^(filebrowser|docmanager):download$/) && [...app.shell.widgets("main")].some(isAhead)) {
      notify("That is the file as it was last saved. For your latest answers, choose File ▸ Save and Download.", "warning");
    }
  });
}

async function freeName(path) {
  const taken = (await jupyterapp.serviceManager.contents.get("")).content.map(file => file.name);
  for (let n = 1; ; n++) {
    const name = `my-copy${n > 1 ? `-${n}` : ""}-of-${path}`;
    if (!taken.includes(name)) return name;
  }
}

// The browser's saved copy of a workbook hides the site's. Each workbook carries a digest of the text it was built from.
async function offerNewer(notebook, workbooks) {
  const {context} = notebook;
  const bare = path => path.match(/^\d+-(.*)/)?.[1];  // a workbook's number changes when the book grows
  const path = workbooks.find(name => bare(name) == bare(context.path));
  const answer = path && await fetch(`../files/${path}`, {cache: "no-cache"}).catch(() => null);
  if (!answer?.ok) return;
  const newest = await answer.json();
  if (path == context.path && newest.metadata.loopbook_digest == context.model.getMetadata("loopbook_digest")) return;
  const kept = await freeName(context.path);
  const replace = async () => {
    await context.save();
    await context.rename(kept);
    jupyterapp.commands.execute("docmanager:open", {path});
  };
  const message = `The site has a newer version of this workbook. Yours will be kept as ${kept}.`;
  notify(message, "warning", {actions: [button("Open the new one", replace)]});
}
