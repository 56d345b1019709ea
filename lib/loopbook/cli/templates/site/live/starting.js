// What the live book adds to JupyterLite. It says what a wait is for and what has failed, and runs a workbook.
(() => {
  const workbooks = document.currentScript.dataset.workbooks.split(" ");
  const SLOW_SECONDS = 180, PHONE_PIXELS = 800;
  const CHECK = "Check the connection, and then reload this page.";

  const banner = document.createElement("div"), words = document.createElement("span");
  const reload = document.createElement("button");
  banner.id = "loopbook-starting";
  banner.setAttribute("role", "status");
  banner.style = "position:fixed;left:50%;bottom:40px;transform:translateX(-50%);z-index:10000;padding:12px 20px;" +
    "width:max-content;max-width:min(80%,46em);border-radius:6px;color:#fff;font:15px/1.4 system-ui,sans-serif";
  reload.textContent = "Save and reload";
  reload.style = "margin-left:12px;padding:4px 10px;font:inherit;cursor:pointer";
  reload.onclick = async () => {
    for (const widget of window.jupyterapp?.shell.widgets("main") ?? []) {
      if (widget.context?.model.dirty) await widget.context.save();
    }
    location.reload();
  };
  banner.append(words, reload);

  function say(text, isFailure = false) {
    if (words.textContent != text) words.textContent = text;
    reload.hidden = !isFailure;
    banner.style.background = isFailure ? "#b03a00" : "#0072b2";
    if (!banner.isConnected) document.body?.append(banner);
  }

  function sayWait(text, began) {
    const seconds = Math.round((Date.now() - began) / 1000), isSlow = seconds > SLOW_SECONDS;
    say(`${text} (${seconds} s).` + (isSlow ? " That is unusually long, unless the connection is slow." : ""), isSlow);
  }

  // JupyterLab's own files. It asks for some that need not exist, so only a script's absence is a failure.
  let missingPart = "";
  const lacks = address => { missingPart ||= new URL(address).pathname.split("/").pop(); };
  addEventListener("error", ({target}) => target instanceof HTMLScriptElement && lacks(target.src), true);
  new PerformanceObserver(files => {
    for (const file of files.getEntries()) if (file.responseStatus >= 500) lacks(file.name);
  }).observe({type: "resource", buffered: true});

  // Each kernel runs in a worker, which is told the kernel's id at its start. A restart makes a new worker.
  const workers = new Map();
  window.Worker = class extends Worker {
    constructor(...parts) {
      super(...parts);
      this.addEventListener("error", event => {
        if (!event.message) this.failure ??= "the kernel's script could not be fetched";
      });
      this.addEventListener("message", ({data}) => {
        const {cause, isFatal} = data?.loopbook ?? {};
        if (isFatal) this.failure ??= cause;
        else if (cause) notify(`${cause}. Check the connection, and run the cell again.`, "error");
      });
    }

    postMessage(message, ...rest) {
      this.kernelId ??= JSON.stringify(message).match(/"kernelId":"(.*?)"/)?.[1];
      if (this.kernelId && !this.began) {
        this.began = Date.now();
        workers.set(this.kernelId, this);
      }
      super.postMessage(message, ...rest);
    }
  };

  const kernelOf = widget => widget?.context && widget.sessionContext?.session?.kernel;
  const isConnected = widget => kernelOf(widget)?.connectionStatus == "connected";
  window.failureOf = notebook => workers.get(kernelOf(notebook)?.id)?.failure;

  async function start(kernel, worker) {
    // Python numbers all code but the empty one, and the cells' numbers must keep step.
    const run = code => kernel.requestExecute({code, silent: true, store_history: code != ""}).done;
    worker.step = "Step 2 of 3: starting Python, which takes 45 MB on a first visit";
    await run("");
    worker.step = "Step 3 of 3: loading loopbook";
    const {content} = await run("import loopbook_widgets");
    if (content.status == "error") worker.failure ??= `loopbook could not be loaded (${content.evalue})`;
    worker.isReady = true;
  }

  const welcomed = new WeakSet(), wasRunHere = new WeakSet();

  function follow(notebook) {
    const worker = workers.get(kernelOf(notebook)?.id);
    if (codeCells(notebook).some(isRunning)) wasRunHere.add(notebook);
    if (!worker) return banner.remove();
    if (worker.failure) {
      const cure = worker.failure.includes("fetched") ? CHECK : "Reload this page to start it afresh.";
      return say(`Python has stopped: ${worker.failure}. ${cure}`, true);
    }
    if (!worker.step && isConnected(notebook)) {
      start(kernelOf(notebook), worker).catch(() => { worker.step = ""; });  // a restart drops what was asked
    }
    if (worker.step && !worker.isReady) return sayWait(worker.step, worker.began);
    banner.remove();
    if (worker.isReady && !welcomed.has(notebook)) {
      welcomed.add(notebook);
      welcome(notebook);
    }
  }

  // A workbook runs by itself. A reader's own notebook never does.
  function welcome(notebook) {
    const cells = codeCells(notebook);
    if (workbooks.includes(notebook.context.path)) {
      // Run All Cells would also scroll, away from where the reader has got to.
      for (const cell of cells) cell.constructor.execute(cell, notebook.sessionContext).catch(() => {});
    } else if (cells.some(cell => cell.model.executionCount) && !wasRunHere.has(notebook)) {
      notify("Python has started afresh. To carry on, choose Run ▸ Run All Cells.", "info", {autoClose: 20000});
    }
  }

  function addCommands(app) {
    addFileCommands(app);
    app.commands.addCommand("loopbook:pages", {
      label: "The Book's Pages and Manual",
      execute: () => { window.open("../../index.html"); },
    });
  }

  const opened = Date.now(), compared = new WeakSet();
  let isOpening = new URLSearchParams(location.search).get("path")?.endsWith(".ipynb");
  setInterval(() => {
    const app = window.jupyterapp, shown = app?.shell.currentWidget;
    if (app && !app.commands.hasCommand("loopbook:pages")) addCommands(app);
    if (missingPart) return say(`A part of this page, ${missingPart}, could not be fetched. ${CHECK}`, true);
    if (isOpening) {
      // A dialog says that the notebook is missing, or asks for a kernel.
      isOpening = !kernelOf(shown) && !document.querySelector(".jp-Dialog");
      if (isOpening) return sayWait("Step 1 of 3: fetching JupyterLab", opened);
    }
    if (!shown?.sessionContext || !shown.context?.isReady) return banner.remove();
    const address = `?path=${encodeURI(shown.context.path).replace(/[&#+]/g, encodeURIComponent)}`;
    if (location.search != address) history.replaceState(null, "", address);  // so that a reload opens it again
    if (!compared.has(shown)) {
      compared.add(shown);
      if (innerWidth < PHONE_PIXELS) app.shell.collapseLeft();  // the list of files would fill the screen
      offerNewer(shown, workbooks);
    }
    follow(shown);
  }, 300);
})();
