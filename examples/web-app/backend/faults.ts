/** Faults that stay on until they are switched off. */
export const SWITCHES = {
  down: 'Answer every request with 503',
  slow: 'Take 3 s for every answer',
  refuseEdits: 'Refuse edits with 422',
  loseOrderAnswers: 'Place orders, but drop the connection before answering',
};

/** Faults that happen once. */
export const BUTTONS = {
  restart: 'Restart, which takes 3 seconds',
  stallBody: 'Stall the next list of notes halfway',
  cutBody: 'Cut the next list of notes halfway',
  expireTokens: 'Expire all tokens',
  loseRefreshAnswer: 'Expire all tokens, and lose the answer to the next refresh',
  endSessions: 'End all sessions',
};

export type Fault = keyof typeof SWITCHES | keyof typeof BUTTONS;
