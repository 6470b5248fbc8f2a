/** Text as a literal of SQL, which reads the same whatever `standard_conforming_strings` is. */
export const literal = (text: string): string => `E'${text.replace(/['\\]/g, '$&$&')}'`;
