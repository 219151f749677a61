// A deliberate fault is [file under src, code, what it becomes]. The files in areas/ list them in groups.
// A group names the `tests` that must notice, and their vitest `project` if that is not 'core'.
export const off = (file, condition) => [file, condition, 'false'];
export const without = (file, code) => [file, code, ''];
