// Runs a form's request as a job, and shows its progress and then its result.
import { get, send } from "../api";
import { cancel, follow, submit, type Job } from "../jobs";
import type { RequestOf, ResultOf, Route } from "../schema";
import { changes } from "../state";
import type { Page } from "../views/view";
import { button, fill, h, type Child } from "./dom";
import { downloads, offerCurl } from "./exports";
import type { Form } from "./form";
import { failure, placeholder } from "./report";

interface Task<R extends Route> {
  route: R;
  verb: string;
  /** What stands in place of the result until there is one. */
  invitation?: string;
  request(): RequestOf<R>;
  report(result: ResultOf<R>): Child;
}

function progressBar(stop: () => void) {
  const bar = h("progress", { "aria-label": "Progress" });
  const label = h("span", { "aria-live": "off" }, "Starting");
  return {
    element: h("div", { class: "card progress" }, label, bar, button("Cancel", stop)),
    show: ({ status, progress }: Job) => {
      const share = status === "running" && progress > 0 ? ` ${Math.floor(100 * progress)}%` : "";
      label.textContent = status === "queued" ? "Queued" : `Running${share}`;
      if (share) bar.value = progress;
    },
  };
}

export class Runner<R extends Route> {
  private readonly status = h("div", { role: "status" });
  private readonly output = h("div", { class: "stack" });
  private readonly start: HTMLElement;
  readonly results = [this.status, this.output];
  readonly actions: HTMLElement;
  private running: AbortController | undefined;
  /** The request behind the result on show. */
  private answered: string | undefined;

  constructor(
    { signal }: Page,
    private readonly form: Form,
    private readonly task: Task<R>,
  ) {
    this.start = h("button", { class: "primary" }, task.verb);
    this.actions = h(
      "div",
      { class: "actions" },
      this.start,
      button("Copy as curl", () => this.curl()),
    );
    form.element.addEventListener("submit", () => void this.run());
    signal.addEventListener("abort", () => this.running?.abort());
    addEventListener("pagehide", () => this.running?.abort(), { signal });
    changes.addEventListener("change", () => this.noteStaleness(), { signal });
    if (task.invitation) this.replace(placeholder(task.invitation));
  }

  /** Shows something in place of a result, unless one for the present inputs is here or on its way. */
  preview(content: Child): void {
    if (!this.running && !this.isCurrent()) this.replace(content);
  }

  private replace(content: Child): void {
    this.answered = undefined;
    if (!this.running) fill(this.status);
    fill(this.output, content);
  }

  private request(): RequestOf<R> {
    return this.form.complete(this.task.request());
  }

  private refuse(error: unknown): void {
    this.replace(failure(error));
    const input = this.form.blame(error);
    if (input) input.focus();
    else this.output.scrollIntoView({ block: "nearest" });
  }

  private curl(): void {
    try {
      offerCurl(this.task.route, this.request());
    } catch (error) {
      this.refuse(error);
    }
  }

  private isCurrent(): boolean {
    try {
      return JSON.stringify(this.request()) === this.answered;
    } catch {
      return false; // an input that cannot be read has changed too
    }
  }

  private noteStaleness(): void {
    if (this.running || this.answered === undefined) return;
    const note = `The inputs have changed since this result. Press ${this.task.verb} to update it.`;
    fill(this.status, !this.isCurrent() && h("p", { class: "notice doubt" }, note));
  }

  private async compute(stop: AbortController): Promise<void> {
    const request = this.request();
    const progress = progressBar(() => stop.abort());
    fill(this.status, progress.element);
    this.status.scrollIntoView({ block: "nearest" });
    const job = await submit(this.task.route, request);
    const cancelJob = () => void cancel(job).catch(() => undefined); // it may just have ended
    if (stop.signal.aborted) cancelJob();
    stop.signal.addEventListener("abort", cancelJob);
    if (!(await follow(job, progress.show))) {
      this.replace(placeholder("Cancelled."));
      return;
    }
    const path = `jobs/${job.id}/result`;
    const report = this.task.report(await get<ResultOf<R>>(path));
    fill(
      this.output,
      downloads(this.task.route, (format) => send(`${path}?format=${format}`)),
      report,
    );
    this.answered = JSON.stringify(request);
    if (this.output.getBoundingClientRect().top > innerHeight / 2) this.output.scrollIntoView();
  }

  private async run(): Promise<void> {
    if (this.running) return;
    this.running = new AbortController();
    this.form.absolve();
    this.start.setAttribute("aria-disabled", "true");
    this.output.classList.add("stale");
    await this.compute(this.running).catch((error: unknown) => this.refuse(error));
    this.running = undefined;
    this.start.removeAttribute("aria-disabled");
    this.output.classList.remove("stale");
    if (this.status.contains(document.activeElement)) this.start.focus({ preventScroll: true });
    fill(this.status);
    this.noteStaleness();
  }
}
